/** Browser code: the gateway's routes. */
export const ROUTES = String.raw`
const tag = (text) => el('span', 'tag', text);

function splitShares(split) {
  const total = Object.values(split).reduce((sum, weight) => sum + weight);
  return Object.entries(split).map(([id, weight]) =>
    el('div', '', meter(weight / total), el('bdi', '', id), ' ', el('b', '', percent((100 * weight) / total).join(''))),
  );
}

function destination(route) {
  if (route.split) return splitShares(route.split);
  if (route.redirect) return 'redirect ' + route.redirect.status + ' to ' + route.redirect.to;
  if (route.respond) return 'fixed ' + route.respond.status + ' reply';
  if (route.byName) return route.byName + ' services, by name';
  return route.service ?? (route.static ? 'static files' : 'batch calls');
}

function routeItem(route) {
  const named = (label, names = []) => names.map((name) => tag(label + name));
  const conditions = [
    route.exact && tag('exact'),
    ...named('', route.methods),
    ...named('', route.host),
    ...named('header ', route.headers),
    ...named('query ', route.query),
    ...named('cookie ', route.cookies),
  ];
  const notes = [
    route.stickySplit && tag('sticky'),
    route.mirror && tag('mirror ' + route.mirror.service),
    ...Object.entries(route.policies).map(([name, on]) => tag(on ? name : name + ' off')),
  ];
  return el('li', '', el('div', 'tags', el('code', '', route.path), conditions), el('div', 'to', destination(route)), el('div', 'tags', notes));
}

function renderRoutes({ routes, moreRoutes }) {
  byId('routing').hidden = !routes?.length;
  if (!routes) return;
  const more = moreRoutes > 0 ? [el('li', 'name', 'and ' + plural(moreRoutes, 'more route'))] : [];
  patch(byId('routes'), [...routes.map(routeItem), ...more]);
}
`;
