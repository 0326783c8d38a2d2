import { expect, it } from 'vitest';
import { get, startBatch } from '../../registry/batch/support.js';
import { send } from '../../support/client.js';
import { makeProxy, startProxy, startTarget } from '../../support/servers.js';

async function start(ipFilter, trustProxy) {
  const { url } = await startProxy({ targets: [(await startTarget()).url], ipFilter, trustProxy });
  return async (address) => (await send(url, { headers: { 'x-forwarded-for': address } })).status;
}

it('lets deny win, in every spelling of an address', async () => {
  const status = await start({ allow: ['10.0.0.0/8', '2001:db8::/32'], deny: ['::ffff:10.1.0.0/112'] }, 1);
  for (const address of ['10.2.0.1', '::ffff:10.2.0.1', '::FFFF:a02:1', '2001:DB8:0::1', '[2001:db8::1]:80'])
    expect(await status(address), address).toBe(200);
  for (const address of [
    '10.1.0.1',
    '0:0:0:0:0:ffff:a01:1',
    '11.0.0.1',
    '2001:db9::1',
    '10.2.0.1, 11.0.0.1',
    'x',
  ])
    expect(await status(address), address).toBe(403);
});

it('keeps IPv4 out of IPv6 ranges', async () => {
  const status = await start({ allow: ['::/0'] }, 1);
  expect([await status('2001:db8::1'), await status('10.0.0.1')]).toEqual([200, 403]);
});

it('ignores the header of a peer that is not trusted', async () => {
  expect(await (await start({ allow: ['10.0.0.0/8'] }, false))('10.0.0.1')).toBe(403);
});

it("holds for a batch's calls, but not for the program's own", async () => {
  const { value, proxy } = await startBatch({ service: { ipFilter: { deny: ['127.0.0.0/8'] } } });
  expect((await value(get('/'))).statusCode).toBe(403);
  expect((await proxy.fetch('/')).status).toBe(200);
});

it.each(['10.0.0.0/33', '10.0.0', '10.0.0.0/', 'localhost'])('refuses %s', (range) => {
  expect(() => makeProxy({ targets: ['http://127.0.0.1:1'], ipFilter: { deny: [range] } })).toThrow(
    /ipFilter\.deny/,
  );
});
