/** Browser code: asks for the data each second while the page is in view, and says so when it cannot get it. */
export const POLLING = String.raw`
// From the origin, because fetch refuses a relative address on a page that was opened with a password in its own.
const root = location.origin + location.pathname.replace(/\/+$/, '');
const REFUSALS = {
  401: 'The gateway wants a login. Reload the page.',
  403: 'The gateway refuses this login.',
  429: 'The status page has too many viewers.',
};
let page = 1;
let turn = 0;
let failures = 0;
let updatedAt;
let timer;

async function load() {
  const query = new URLSearchParams({ filter: byId('filter').value, page });
  try {
    const response = await fetch(root + '/live?' + query, { signal: AbortSignal.timeout(5000) });
    if (response.ok) return { data: await response.json() };
    return { problem: REFUSALS[response.status] ?? 'The gateway answered ' + response.status + '.', final: response.status === 401 };
  } catch {
    return { problem: 'The gateway cannot be reached.' };
  }
}

function showLink(problem) {
  const age = updatedAt ? ' These figures are from ' + clock(updatedAt) + '.' : '';
  document.body.classList.toggle('stale', Boolean(problem));
  byId('problem').hidden = !problem;
  patch(byId('problem'), problem ? [new Text(problem + age)] : []);
  patch(byId('link'), [problem ? el('span', 'dot bad', 'Offline') : el('span', 'dot good', 'Live')]);
  if (problem) document.title = 'Offline · Breakwater';
}

async function poll() {
  clearTimeout(timer);
  const mine = ++turn;
  if (document.hidden) return;
  const { data, problem, final } = await load();
  if (mine !== turn) return;
  failures = data ? 0 : failures + 1;
  // Asking again after a 401 would bring up the browser's login box without end.
  if (!final) timer = setTimeout(poll, 1000 * Math.min(failures || 1, 5));
  if (data) {
    page = data.page;
    updatedAt = Date.now();
    render(data);
  }
  showLink(problem);
}

function goTo(wanted) {
  page = wanted;
  turn++;
  clearTimeout(timer);
  timer = setTimeout(poll, 100);
}

byId('filter').addEventListener('input', () => goTo(1));
byId('previous').addEventListener('click', () => goTo(page - 1));
byId('next').addEventListener('click', () => goTo(page + 1));
document.addEventListener('visibilitychange', poll);
poll();
`;
