import { expect, it } from 'vitest';
import { send, sendMany } from '../../support/client.js';
import { record, startProxy, startTarget } from '../../support/servers.js';
import { bearer, SECRET, sign } from '../../support/tokens.js';

const key = (value) => ({ headers: { 'x-api-key': value } });

async function start(limit = {}, auth = {}) {
  const { url, proxy } = await startProxy({
    targets: [(await startTarget()).url],
    auth: { jwt: { secret: SECRET }, apiKeys: ['first-key', 'second-key'], ...auth },
    rateLimit: { enabled: true, max: 2, by: 'user', ...limit },
  });
  const statuses = async (count, options) =>
    (await sendMany(count, url, options)).map(({ status }) => status);
  return { url, proxy, statuses };
}

it('gives each subject and each key an allowance', async () => {
  const { statuses } = await start();
  for (const client of [
    bearer(await sign({ sub: 'a' })),
    bearer(await sign({ sub: 'b' })),
    key('first-key'),
    key('second-key'),
  ])
    expect(await statuses(3, client)).toEqual([200, 200, 429]);
  expect(await statuses(1, bearer(await sign({ sub: 'a', renewed: true })))).toEqual([429]);
});

it('counts failures by address, and not against the user that they name', async () => {
  const { statuses } = await start();
  expect(await statuses(3, bearer(await sign({ sub: 'a' }, 'another secret')))).toEqual([401, 401, 429]);
  expect(await statuses(2, bearer(await sign({ sub: 'a' })))).toEqual([200, 200]);
});

it('stops checking keys for an address that has guessed too often', async () => {
  const { statuses } = await start();
  expect(await statuses(3, key('guess'))).toEqual([401, 401, 429]);
  expect(await statuses(1, key('first-key'))).toEqual([429]);
});

it('counts by address where auth is skipped', async () => {
  const { statuses } = await start({}, { skip: () => true });
  expect([...(await statuses(2, key('a'))), ...(await statuses(1, key('b')))]).toEqual([200, 200, 429]);
});

it('shows a key to no store and no listener', async () => {
  const ids = [];
  const hit = async (id) => (ids.push(id), { allowed: false, count: 2, resetMs: 1000 });
  const { url, proxy } = await start({ store: { hit } });
  const events = record(proxy, 'rate-limited');
  await send(url, key('first-key'));
  for (const shown of [ids[0], events[0][1]]) expect(shown).toMatch(/key:[\w-]{43}$/);
});
