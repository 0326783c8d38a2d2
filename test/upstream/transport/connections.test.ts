import { networkInterfaces } from 'node:os';
import { describe, expect, it } from 'vitest';
import { metrics } from 'breakwater';
import { send, sendMany } from '../../support/client.js';
import { gate, record, startProxy, startTarget } from '../../support/servers.js';
import { settled } from '../../support/wire.js';

it('reuses a connection', async () => {
  const ports = new Set();
  const target = await startTarget((req, res) => res.end(void ports.add(req.socket.remotePort)));
  const { url } = await startProxy({ targets: [target.url] });
  await sendMany(3, url);
  await sendMany(3, url, { method: 'POST', body: 'x'.repeat(100_000) });
  expect(ports.size).toBe(1);
});

it('opens a new connection each time for a target that closes them', async () => {
  const target = await startTarget((_req, res) => res.setHeader('connection', 'close').end('ok'));
  const { url } = await startProxy({ targets: [target.url] });
  expect((await sendMany(5, url, { method: 'POST', body: 'x' })).map(({ text }) => text)).toEqual(
    Array(5).fill('ok'),
  );
});

describe.each(['destroy', 'resetAndDestroy'])(
  'idle connections that all end by %s as they are reused',
  (ending) => {
    async function stalePool() {
      const used = new Set();
      const full = gate();
      const target = await startTarget((req, res, { body }) => {
        if (used.has(req.socket)) return req.socket[ending]();
        if (used.add(req.socket).size === 3) full.open();
        full.then(() => res.end(body));
      });
      const started = await startProxy({ targets: [target.url] });
      await Promise.all([1, 2, 3].map(() => send(started.url)));
      target.seen.length = 0;
      return { ...started, target };
    }

    it.each([
      ['GET', ''],
      ['PUT', 'small'],
      ['PUT', 'x'.repeat(300_000)],
    ])('cost a %s nothing (%#)', async (method, body) => {
      const { url, proxy, target } = await stalePool();
      const reply = await send(url, { method, body });
      expect([reply.status, reply.text === body, target.seen.length]).toEqual([200, true, 2]);
      expect(await settled(proxy)).toMatchObject({ failures: 0 });
    });

    it('do not make a POST arrive twice', async () => {
      const { url, target } = await stalePool();
      expect([(await send(url, { method: 'POST', body: 'pay' })).status, target.seen.length]).toEqual([
        502, 1,
      ]);
    });
  },
);

const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

it.runIf(hasIpv6)('reaches an IPv6 target and maps its redirects', async () => {
  const target = await startTarget(
    (_req, res) => res.writeHead(302, { location: `${target.url}/next` }).end(),
    { host: '::1' },
  );
  const { url } = await startProxy({ targets: [target.url] });
  expect((await send(url)).headers.location).toBe(`${url}/next`);
  expect(target.seen[0].headers.host).toBe(`[::1]:${target.port}`);
});

it("sends a URL's credentials as Basic authorization, and shows them nowhere", async () => {
  const target = await startTarget();
  const { url, proxy } = await startProxy({ targets: [target.url.replace('//', '//me:hunter%402@')] });
  const requests = record(proxy, 'request');
  await send(url, { headers: { authorization: 'Bearer client' } });
  expect(target.seen[0].headers.authorization).toBe(`Basic ${btoa('me:hunter@2')}`);
  expect(requests[0][1]).toBe(target.url);
  expect(JSON.stringify([proxy.status(), metrics.getAll(), metrics.formatPrometheus()])).not.toContain(
    'hunter',
  );
});
