/** Browser code: the operator's buttons, which only the admin port shows. */
export const ACTIONS = String.raw`
// Each gives the request's body, or nothing if the operator cancels. Rows move as states change, so
// every question names what was clicked.
const QUESTIONS = {
  drain: ({ service, target }) => confirm('Drain ' + target + ' of ' + service + '? It will get no new requests.') && { target },
  enable: ({ service, target }) => confirm('Send requests to ' + target + ' of ' + service + ' again?') && { target },
  reload: () => confirm('Read the config file again?') && {},
  purge({ service }) {
    const prefix = prompt('Drop the cached replies of ' + service + ' whose path starts with:', '/');
    return prefix !== null && { prefix };
  },
};

function showOutcome(level, message) {
  const close = el('button', { id: 'dismiss', class: 'small' }, 'Close');
  byId('outcome').replaceChildren(el('div', 'card ' + level, el('span', '', message), close));
}

document.addEventListener('click', async ({ target: button }) => {
  if (button.id === 'dismiss') return byId('outcome').replaceChildren();
  const { action, service } = button.dataset;
  const body = action && QUESTIONS[action](button.dataset);
  if (!body) return;
  const path = service === undefined ? '/' + action : '/services/' + encodeURIComponent(service) + '/' + action;
  try {
    const response = await fetch(root + path, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(30000),
    });
    showOutcome(response.ok ? 'good' : 'bad', (await response.json()).message);
  } catch {
    showOutcome('bad', 'The gateway gave no answer, so the action may or may not have happened.');
  }
});
`;
