/** Browser code: from the live data to the page's parts. */
export const VIEWS = String.raw`
const CHARTS = {
  rate: ['Requests', perSecond, 1],
  errors: ['Errors', percent, 5],
  latency: ['Mean latency', duration, 5],
  cache: ['Cache hits', percent, 100],
};
const LEVELS = { up: 'good', degraded: 'warn', down: 'bad', closed: 'good', 'half-open': 'warn', open: 'bad' };

function chart(kind, { now, points }, span) {
  const [name, format, floor] = CHARTS[kind];
  const [figure, unit] = now === null ? ['–'] : format(now);
  const measured = points.filter((value) => value !== null);
  const most = Math.max(...measured);
  const peak = measured.length > 0 ? 'max ' + written(format, most < 10 ? most : Math.round(most)) : 'no data';
  return el(
    'div',
    'chart ' + kind + (kind === 'errors' && measured.some(Boolean) ? ' raised' : ''),
    el('span', 'name', name),
    el('div', 'reading', el('strong', '', figure, el('small', '', unit)), el('span', 'peak', peak)),
    sparkline(points, span, floor, name + ' over two minutes, ' + peak),
  );
}

function targetHealth({ healthy, ejected, weight, lastCheck, drained, inFlight, downFor }) {
  if (drained) return ['warn', inFlight > 0 ? 'draining' : 'drained'];
  if (!healthy) return ['bad', 'unhealthy'];
  if (ejected) return ['warn', 'ejected'];
  if (weight === 0) return ['info', 'no weight'];
  if (downFor !== null) return ['bad', 'failing'];
  return ['good', lastCheck ? 'healthy' : 'serving'];
}

function actionButton(label, service, target) {
  const data = { 'data-action': label.toLowerCase(), 'data-service': service, ...(target && { 'data-target': target }) };
  return el('button', { class: 'small', 'aria-label': label + ' ' + (target ?? service), ...data }, label);
}

function targetRow(target, serviceRate, service, actions) {
  const [level, health] = targetHealth(target);
  const cell = (label, ...content) => el('td', { 'data-label': label }, ...content);
  return el(
    'tr',
    '',
    el(
      'th',
      { scope: 'row' },
      el('code', '', target.url),
      target.backup && el('span', 'tag', 'backup'),
      target.workers != null && el('span', 'tag', plural(target.workers, 'worker')),
      target.depth != null && el('span', 'tag', amount(target.depth) + ' waiting'),
      !target.healthy && target.lastError && el('div', 'why', target.lastError),
    ),
    cell('Health', el('span', 'dot ' + level, health), target.downFor !== null && el('div', 'why down', 'down ' + elapsed(target.downFor))),
    cell('Circuit', target.circuit === 'closed' ? 'closed' : el('span', 'pill ' + LEVELS[target.circuit], target.circuit)),
    cell('Load', meter(target.rate / (serviceRate || 1)), written(perSecond, target.rate)),
    cell('Active', amount(target.inFlight)),
    cell('Errors', amount(target.failures)),
    cell('Latency', written(duration, target.latency || null)),
    actions && el('td', 'act', actionButton(target.drained ? 'Enable' : 'Drain', service, target.url)),
  );
}

function targetTable({ id, targets, moreTargets }, actions) {
  if (targets.length === 0) return el('p', 'empty', 'No targets are known.');
  const rate = targets.reduce((sum, target) => sum + target.rate, 0);
  const columns = ['Target', 'Health', 'Circuit', 'Load', 'Active', 'Errors', 'Latency', ...(actions ? ['Action'] : [])];
  return el(
    'table',
    '',
    moreTargets > 0 && el('caption', '', 'and ' + plural(moreTargets, 'more target')),
    el('thead', '', el('tr', '', columns.map((name) => el('th', { scope: 'col' }, name)))),
    el('tbody', '', targets.map((target) => targetRow(target, rate, id, actions))),
  );
}

function serviceCard(service, span, actions) {
  const { counters, charts, state } = service;
  const kinds = Object.keys(CHARTS).filter((kind) => kind !== 'cache' || counters.cacheHits + counters.cacheMisses > 0);
  const fact = (name, value) => el('span', '', name + ' ', el('b', '', value));
  const facts = [
    ...['p50', 'p95', 'p99'].map((name) => service[name] !== null && fact(name, written(duration, service[name]))),
    ...['retries', 'hedges'].map((name) => counters[name] > 0 && fact(name, amount(counters[name]))),
    fact('4xx:', amount(service.clientErrors)),
    fact('429:', amount(service.tooManyRequests)),
  ];
  const purge = actions && (service.hasCache || kinds.includes('cache')) && actionButton('Purge', service.id);
  return el(
    'article',
    'card',
    el('div', 'head', el('h3', '', service.id), el('span', 'pill ' + LEVELS[state], state), purge, el('div', 'facts', facts)),
    service.discoveryError && el('p', 'why', 'Discovery: ' + service.discoveryError),
    el('div', 'charts', kinds.map((kind) => chart(kind, charts[kind], span))),
    targetTable(service, actions),
  );
}

function eventItem({ time, level, service, text, target, count }) {
  return el(
    'li',
    '',
    el('span', 'dot ' + level, text, count > 1 && el('span', 'tag', '×' + amount(count))),
    el('time', '', clock(time)),
    el('div', 'where', el('bdi', '', service), target && el('code', '', target)),
  );
}

function render(data) {
  const { state, counts, charts, span, services, events, page, pages, actions } = data;
  const total = counts.up + counts.degraded + counts.down;
  const trouble = ['down', 'degraded'].filter((name) => counts[name] > 0).map((name) => counts[name] + ' ' + name);
  const summary = trouble.length > 0 ? plural(total, 'service') + ': ' + trouble.join(', ') : plural(total, 'service') + ' up';
  const level = counts.down > 0 ? 'bad' : LEVELS[state];
  const nothing = total > 0 ? 'No service matches the filter.' : 'No services are registered yet.';
  document.title = trouble.length > 0 ? trouble.join(', ') + ' · Breakwater' : 'Breakwater';
  patch(byId('summary'), total > 0 ? [el('span', 'pill ' + level, summary)] : []);
  patch(byId('totals'), Object.keys(CHARTS).map((kind) => el('div', 'card', chart(kind, charts[kind], span))));
  patch(byId('services'), services.length > 0 ? services.map((each) => serviceCard(each, span, actions)) : [el('p', 'card empty', nothing)]);
  patch(byId('events'), events.length > 0 ? events.map(eventItem) : [el('li', 'empty', 'Nothing has happened yet.')]);
  const { answering, configured } = data.workers ?? {};
  const workers = configured ? ' · ' + (answering < configured ? answering + ' of ' : '') + plural(configured, 'worker') : '';
  patch(byId('about'), [new Text('v' + data.version + workers + ' · up ' + elapsed(data.uptime))]);
  renderRoutes(data);
  byId('reload').hidden = !(actions && data.canReload);
  byId('pager').hidden = pages === 1;
  byId('position').textContent = page + ' of ' + pages;
  byId('previous').disabled = page === 1;
  byId('next').disabled = page === pages;
}
`;
