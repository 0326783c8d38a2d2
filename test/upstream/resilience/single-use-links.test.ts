import { randomUUID } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { eager, inOrder, resilient } from './support.js';

describe('a link that works once', () => {
  async function links(more = {}) {
    const service = await resilient({ ...eager, ...more });
    let spent = false;
    const refuseWith = (status) =>
      service.answer((_req, res) => {
        if (spent) return res.writeHead(status).end('spent');
        spent = true;
        setTimeout(() => res.writeHead(302).end('welcome'), 100);
      });
    refuseWith(400);
    return { ...service, refuseWith };
  }

  it.each([
    '/x?code=x',
    '/x?a=1&reset_password_token=x',
    '/x?SAMLart=x',
    `/verify-email/${randomUUID()}`,
    '/l/Zk3vQ9pXw1LmT7bRa2YcHg',
    `/l/${'0f'.repeat(16)}`,
    '/events?wait=30',
    '/queue/poll',
  ])('is sent once: %s', async (path) => {
    const { url, arrivals } = await links();
    expect([(await send(url + path)).text, arrivals('/')]).toEqual(['welcome', 1]);
  });

  it.each([302, 400, 404, 410, 429, 500])(
    "is not lost to a hedge's %i when nothing marks it",
    async (status) => {
      const { url, refuseWith } = await links();
      refuseWith(status);
      expect((await send(`${url}/l/7`)).text).toBe('welcome');
    },
  );

  it.each([() => true, () => JSON.parse('')])(
    'is sent once if hedging.skip says so, or throws',
    async (skip) => {
      const { url, arrivals } = await links({ hedging: { ...eager.hedging, skip } });
      expect([(await send(`${url}/l/7`)).text, arrivals('/')]).toEqual(['welcome', 1]);
    },
  );

  it('is retried only if it was never sent', async () => {
    const { url, a, b } = await resilient(inOrder);
    a.status = 504;
    expect([(await send(`${url}/x?code=1`)).status, b.seen.length]).toEqual([504, 0]);
    await a.stop();
    expect((await send(`${url}/x?code=2`)).text).toBe('b');
  });
});
