import { expect, it } from 'vitest';
import { send } from '../support/client.js';
import { listen, makeProxy, makeRegistry, record, startTarget } from '../support/servers.js';
import { bearer, SECRET, sign } from '../support/tokens.js';

const serve = async (handler) => {
  const { url } = await listen(handler);
  return async (path = '/', options?) => (await send(url + path, options)).status;
};

it('shares targets, events, counters and an inherited limit, and counts its own limit apart', async () => {
  const target = await startTarget();
  const proxy = makeProxy({
    serviceId: 'with-limit',
    targets: [target.url],
    rateLimit: { enabled: true, max: 2 },
  });
  const responses = record(proxy, 'response');
  const [base, slow, own, free] = await Promise.all(
    [
      proxy,
      proxy.with({ timeout: '1m' }),
      proxy.with({ rateLimit: { max: 1 } }),
      proxy.with({ rateLimit: false }),
    ].map(serve),
  );
  expect([await base(), await slow(), await slow(), await own(), await own(), await free()]).toEqual([
    200, 200, 429, 200, 429, 200,
  ]);
  expect(proxy.status().counters.requests).toBe(6);
  await expect.poll(() => responses.length).toBe(6);
  await proxy.close();
  expect(await free()).toBe(503);
});

it('has its own time-out, also for fetch', async () => {
  const target = await startTarget(() => {});
  const proxy = makeProxy({ serviceId: 'with-timeout', targets: [target.url] });
  expect((await proxy.with({ timeout: 20 }).fetch('/')).status).toBe(504);
});

it('follows an update and keeps its counts, and an update that it cannot follow changes nothing', async () => {
  const [first, second] = [await startTarget(), await startTarget()];
  const registry = makeRegistry();
  const auth = { jwt: { secret: SECRET } };
  const proxy = registry.register('with-update', { targets: [first.url], auth });
  const call = await serve(proxy.with({ rateLimit: { max: 2 }, auth: { jwt: { roles: ['a'] } } }));
  const token = bearer(await sign({ roles: ['a'] }));
  expect(await call('/', token)).toBe(200);
  registry.update('with-update', { targets: [second.url], auth });
  expect(() => registry.update('with-update', { targets: [first.url] })).toThrow('auth.jwt');
  expect([await call('/', token), await call('/', token)]).toEqual([200, 429]);
  expect([first.seen.length, second.seen.length]).toEqual([1, 1]);
});

it('does not let an inherited API key get round a role', async () => {
  const target = await startTarget();
  const proxy = makeProxy({
    serviceId: 'with-role',
    targets: [target.url],
    auth: { jwt: { secret: SECRET }, apiKeys: ['key'] },
  });
  const [base, admin] = [
    await serve(proxy),
    await serve(proxy.with({ auth: { jwt: { roles: ['admin'] } } })),
  ];
  const key = { headers: { 'x-api-key': 'key' } };
  expect([await base('/', key), await admin('/', key), await admin('/', bearer(await sign()))]).toEqual([
    200, 401, 403,
  ]);
});

it("removes one handler's claim headers on the others, and lets their writes and purges reach its cache", async () => {
  const target = await startTarget();
  const proxy = makeProxy({ serviceId: 'with-cache', targets: [target.url] });
  const [base, cached] = [await serve(proxy), await serve(proxy.with({ cache: true }))];
  proxy.with({ auth: { jwt: { secret: SECRET, forwardClaims: { sub: 'X-User' } } } });
  await cached('/a', { headers: { 'x-user': 'root' } });
  await cached('/a');
  expect(proxy.status().cache.entries).toBe(1);
  await base('/a', { method: 'PUT', headers: { x_user: 'root' } });
  await cached('/a');
  await proxy.purge();
  await cached('/a');
  expect(target.seen.map(({ method }) => method)).toEqual(['GET', 'PUT', 'GET', 'GET']);
  expect(JSON.stringify(target.seen.map(({ headers }) => headers))).not.toContain('root');
});

it('refuses other options, and a call for each request', () => {
  const proxy = makeProxy({ serviceId: 'with-bad', targets: ['http://127.0.0.1:1'] });
  expect(() => proxy.with({ targets: [] })).toThrow('targets');
  expect(() => proxy.with({ timeout: false })).toThrow('timeout');
  expect(() => proxy.with({ failover: { failoverTargets: [] } })).toThrow('only for a service');
  for (let count = 0; count < 1000; count++) proxy.with({});
  expect(() => proxy.with({})).toThrow('call with() once');
});
