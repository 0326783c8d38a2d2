import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { send, sendMany } from '../../support/client.js';
import { startProxy } from '../../support/servers.js';
import { hangUp, startTargets, statuses, stayQuiet, tally, urls } from '../../support/targets.js';

async function resilient(names, more = {}) {
  const targets = await startTargets(...names);
  return {
    targets,
    a: targets[0],
    ...(await startProxy({ targets: urls(targets), resilience: true, ...more })),
  };
}

async function steadily(count, url) {
  const replies = [];
  for (let index = 0; index < count; index++) {
    replies.push(send(`${url}/${index}`));
    await sleep(5);
  }
  return Promise.all(replies);
}

it.each([
  ['is dead', (target) => target.stop()],
  ['is frozen', (target) => (target.answer = stayQuiet)],
  ['hangs up', (target) => (target.answer = hangUp)],
  ['answers 503', (target) => (target.status = 503)],
])('loses no GET when one target %s', async (_, fault) => {
  const { url, a } = await resilient('abc');
  await sendMany(25, url);
  await fault(a);
  expect(tally(statuses(await sendMany(60, url)))).toEqual({ 200: 60 });
});

describe('does no harm', () => {
  it.each([
    ['slow replies', () => 1200],
    ['fast and slow routes', (index) => (index % 7 < 2 ? 400 : 0)],
  ])('to a healthy service with %s', async (_, delay) => {
    const { url, proxy, targets } = await resilient('abc');
    for (const target of targets)
      target.answer = (req, res) => setTimeout(() => res.end(), delay(req.url.slice(1)));
    expect(tally(statuses(await steadily(150, url)))).toEqual({ 200: 150 });
    expect(proxy.status().counters).toMatchObject({ ejections: 0, circuitOpens: 0, retries: 0 });
  });

  it.each([500, 503])('to a single target with a route that answers %i', async (status) => {
    const { url, a } = await resilient('a');
    a.answer = (req, res) => res.writeHead(req.url === '/bad' ? status : 200).end('from the target');
    expect((await sendMany(8, `${url}/bad`)).at(-1)).toMatchObject({ status, text: 'from the target' });
    expect((await send(url)).status).toBe(200);
  });
});

it('lets a block override its part', async () => {
  const { url, proxy, a } = await resilient('ab', {
    hedging: false,
    loadBalancing: { strategy: 'round-robin' },
    circuitBreaker: { failureThreshold: 1, resetTimeout: '1m' },
  });
  a.status = 503;
  expect((await send(url)).text).toBe('b');
  expect(proxy.status().targets[a.url].circuit).toBe('open');
  expect(proxy.status().hedging).toBeUndefined();
});
