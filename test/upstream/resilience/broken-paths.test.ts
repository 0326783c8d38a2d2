import { describe, expect, it } from 'vitest';
import { send, sendMany } from '../../support/client.js';
import { hangUp } from '../../support/targets.js';
import { resilient } from './support.js';

describe('a broken path group', () => {
  const unavailable = (_req, res) => res.writeHead(503).end();

  it.each([
    ['one URL that resets', () => '/items/13', hangUp],
    ['a path group that resets', (index) => `/reports/${index}`, hangUp],
    ['a path group that answers 503', (index) => `/reports/${index}`, unavailable],
    [
      'a path group that cuts its body',
      (index) => `/reports/${index}`,
      (req, res) => res.write('a', () => hangUp(req)),
    ],
  ])('takes no target out: %s', async (_, path, fail) => {
    const { url, proxy, answer } = await resilient({ hedging: false });
    answer((req, res) => (req.url === '/items/1' ? res.end() : fail(req, res)));
    await sendMany(12, `${url}/items/1`);
    for (let index = 0; index < 25; index++) await send(url + path(index)).catch(() => {});
    expect(proxy.status()).toMatchObject({ status: 'up', counters: { circuitOpens: 0, ejections: 0 } });
    expect(proxy.status().counters.retries).toBeLessThan(path(0) === path(1) ? 76 : 6);
  });

  it('leaves the service down no longer than until something is served', async () => {
    const { url, proxy, answer } = await resilient();
    answer((req, res) => (req.url === '/bad' ? hangUp(req) : res.end()));
    await sendMany(8, `${url}/bad`);
    expect((await send(url)).status).toBe(200);
    expect(proxy.status().status).not.toBe('down');
  });

  it('is not mistaken for an outage of every path group', async () => {
    const { url, proxy, answer } = await resilient({ circuitBreaker: { resetTimeout: '1m' } });
    await sendMany(12, `${url}/rare`);
    answer(unavailable);
    for (let index = 0; index < 60; index++) await send(`${url}/${'abcdef'[index % 6]}/${index}`);
    expect(proxy.status().status).toBe('down');
  });
});
