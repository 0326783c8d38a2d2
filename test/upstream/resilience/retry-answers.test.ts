import { describe, expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { startProxy } from '../../support/servers.js';
import { hangUp, startTargets, stayQuiet, urls } from '../../support/targets.js';
import { inOrder, resilient } from './support.js';

describe('the answer of a retry', () => {
  it.each([
    ['GET', 503, 500, 503],
    ['GET', 503, 502, 503],
    ['GET', 504, 410, 504],
    ['DELETE', 504, 404, 504],
    ['GET', 504, 404, 404],
    ['GET', 503, 401, 401],
    ['PUT', 502, 204, 204],
  ])('%s: %i and then %i gives %i', async (method, first, second, status) => {
    const { url, a, b } = await resilient({ ...inOrder, hedging: false, failover: { retries: 1 } }, 'ab');
    [a.status, b.status] = [first, second];
    expect((await send(url, { method })).status).toBe(status);
  });

  it.each([
    ['DELETE', 404, 502],
    ['PUT', 412, 502],
    ['PUT', 204, 204],
    ['GET', 401, 401],
  ])('%s: a reset and then %i gives %i', async (method, second, status) => {
    const { url, a, b } = await resilient({ ...inOrder, hedging: false }, 'ab');
    [a.answer, b.status] = [hangUp, second];
    expect((await send(url, { method })).status).toBe(status);
  });

  it('is relayed when the write before it reached no target', async () => {
    const { url, a, b } = await resilient(inOrder, 'ab');
    await a.stop();
    b.status = 404;
    expect((await send(url, { method: 'DELETE' })).status).toBe(404);
  });

  it('is not asked of a booting target, unless nothing else answers', async () => {
    const [a, booting] = await startTargets('a', 'booting');
    a.answer = (req, res) => res.writeHead(req.url === '/busy' ? 503 : 200).end();
    booting.status = 404;
    const health = { enabled: true, interval: '24h' };
    const { url, proxy } = await startProxy({ targets: [a.url], resilience: true, health });
    proxy.setTargets(urls([a, booting]));
    expect((await send(`${url}/busy`)).status).toBe(503);
    await a.stop();
    expect((await send(url)).text).toBe('booting');
  });

  it('is not waited for past the timeout when there is an earlier one', async () => {
    const { url, a, b } = await resilient({ ...inOrder, timeout: 600 }, 'ab');
    a.status = 503;
    b.answer = stayQuiet;
    expect(await send(url)).toMatchObject({ status: 503, text: 'a' });
  });

  it('is not waited for through a long Retry-After', async () => {
    const { url, answer, arrivals } = await resilient({ hedging: false }, 'ab');
    answer((_req, res) => res.writeHead(503, { 'retry-after': '14' }).end());
    expect([(await send(url)).headers['retry-after'], arrivals('/')]).toEqual(['14', 2]);
  });
});
