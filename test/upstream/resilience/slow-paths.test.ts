import { randomUUID } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { send, sendMany } from '../../support/client.js';
import { statuses, stayQuiet } from '../../support/targets.js';
import { resilient } from './support.js';

describe('a slow path group', () => {
  const word = (index) => [...String(index)].map((digit) => 'abcdefghij'[digit]).join('');

  it.each([
    ['ids', (index) => index],
    ['UUIDs', () => randomUUID()],
    ['slugs', (index) => `notes-on-${word(index)}`],
    ['names', word],
  ])('with %s is learnt, and a frozen target is still hidden on a new path group', async (_, value) => {
    const { url, answer, arrivals, targets } = await resilient({
      hedging: { ratio: 1 },
      loadBalancing: { strategy: 'round-robin' },
    });
    answer((req, res) => setTimeout(() => res.end(), req.url.endsWith('/pdf') ? 300 : 0));
    let next = 0;
    const slow = () =>
      Promise.all(Array.from({ length: 10 }, () => send(`${url}/docs/${value(next++)}/pdf`)));
    while (next < 200) await send(`${url}/docs/${value(next++)}/title`);
    await slow();
    const before = arrivals('/pdf');
    await slow();
    expect(arrivals('/pdf') - before).toBeLessThanOrEqual(12);
    targets[0].answer = stayQuiet;
    expect(statuses(await sendMany(3, `${url}/unseen`))).toEqual([200, 200, 200]);
  });

  it('does not eject the target of a client that keeps calling it', async () => {
    const { url, proxy, answer } = await resilient({
      loadBalancing: { sticky: true, strategy: 'round-robin' },
    });
    answer((req, res) => setTimeout(() => res.end(), req.url === '/export' ? 400 : 0));
    const cookie = (await sendMany(30, url))[0].headers['set-cookie'][0].split(';')[0];
    await Promise.all(Array.from({ length: 15 }, () => send(`${url}/export`, { headers: { cookie } })));
    expect(proxy.status().counters.ejections).toBe(0);
  });
});
