import { expect, it } from 'vitest';
import { send } from '../support/client.js';
import { startGateway } from '../support/gateway.js';
import { startTarget } from '../support/servers.js';

/** Whichever target gets a path first is handled by `first`; a second attempt is answered at once. */
async function start(first, service, override) {
  const tried = new Set();
  const answer = (req, res) => {
    if (tried.has(req.url)) return res.end('second');
    tried.add(req.url);
    first(res);
  };
  const targets = [(await startTarget(answer)).url, (await startTarget(answer)).url];
  const { url } = await startGateway({
    services: { api: { targets, stripPrefix: false, ...service } },
    routes: [
      { path: '/', service: 'api' },
      { path: '/own', service: 'api', ...override },
    ],
  });
  const retried = async (path) => String((await send(url + path)).body) === 'second';
  return { own: await retried('/own'), other: await retried('/other') };
}

const busy = (res) => res.writeHead(503).end();
const slow = (res) => setTimeout(() => res.end('first'), 700);

it.each([
  ['failover', { retryDelay: 1 }, busy],
  ['hedging', { delay: 5, ratio: 1 }, slow],
])('turns %s on or off for one route alone', async (key, settings, first) => {
  expect(await start(first, {}, { [key]: settings })).toEqual({ own: true, other: false });
  expect(await start(first, { [key]: { enabled: true, ...settings } }, { [key]: false })).toEqual({
    own: false,
    other: true,
  });
});
