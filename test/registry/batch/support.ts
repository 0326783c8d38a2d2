import { send } from '../../support/client.js';
import { listen, makeRegistry, startTarget } from '../../support/servers.js';

export function echo(req, res, { body }) {
  res.statusCode = Number(/^\/status\/(\d+)/.exec(req.url)?.[1] ?? 200);
  res.setHeader('content-type', 'application/json');
  res.end(JSON.stringify({ url: req.url, method: req.method, sent: String(body), id: 7 }));
}

export const get = (path, others = {}) => ({ '$$users.get': { path, ...others } });

/** A batch handler for the service `users`. The service `secret` is registered, but not listed. */
export async function startBatch({
  answer = echo,
  batch = {},
  service = {},
  mount = (handler) => handler,
} = {}) {
  const target = await startTarget(answer);
  const registry = makeRegistry();
  const proxy = registry.register('users', { targets: [target.url], ...service });
  registry.register('secret', { targets: [target.url] });
  const { url } = await listen(mount(registry.batch({ services: ['users'], ...batch })));
  const post = (body, headers = {}) =>
    send(url, { method: 'POST', headers: { 'content-type': 'application/json', ...headers }, body });
  const run = (script, data?, headers?) => post(JSON.stringify({ script, data }), headers);
  const value = async (script, data?, headers?) => (await run(script, data, headers)).json();
  return { url, target, registry, proxy, post, run, value };
}
