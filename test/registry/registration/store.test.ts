import { setTimeout as sleep } from 'node:timers/promises';
import { redisStore } from 'breakwater';
import { expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { eventually, send } from '../../support/client.js';
import { startRedis } from '../../support/redis.js';
import { announced, caller, SECRET, startRegistrar } from '../../support/registration.js';
import { record, startTarget } from '../../support/servers.js';

const HASH = 'breakwater:v1:registry:instances';
const instance = { name: 'users', id: 'x' };
const listed = ['http://127.0.0.1:1'];

async function startReplicas(options = {}) {
  const redis = await startRedis();
  const start = () => startRegistrar({ store: redisStore(redis.url), ...options });
  return { redis, start, a: await start(), b: await start() };
}

describeWith('redis-server', 'registrations in Redis', () => {
  it('reach every replica, whichever takes the calls', async () => {
    const { a, b, start } = await startReplicas();
    const target = await startTarget('here');
    await a.call('/register', { ...instance, port: target.port });
    expect((await b.call('/heartbeat', instance)).status).toBe(200);
    expect((await send(`${b.url}/users/`)).text).toBe('here');

    const late = await start();
    await late.registry.register('users', { discovery: { type: 'registry' } }).ready();
    expect(late.targets('users')).toEqual([target.url]);

    await b.call('/unregister', instance);
    expect((await a.call('/heartbeat', instance)).status).toBe(404);
    await eventually(() => expect(late.targets('users')).toEqual([]));
  });

  it('expire on every replica, and in Redis', async () => {
    const { a, b, redis } = await startReplicas({ ttl: 600 });
    await announced({ name: 'users', port: 1, url: a.url, secret: SECRET });
    await eventually(() => expect(b.targets('users')).toEqual(listed));
    await a.stop();
    await eventually(() => expect([a.targets('users'), b.targets('users')]).toEqual([[], []]));
    await eventually(async () => expect(await redis.client.dbsize()).toBe(0));
  });

  it('outlast a Redis that is down for longer than ttl and comes back empty', async () => {
    const { a, b, redis } = await startReplicas({ ttl: 1500 });
    await announced({ name: 'users', port: 1, url: a.url, secret: SECRET });
    await eventually(() => expect(b.targets('users')).toEqual(listed));
    const [changes, errors] = [record(b.registry, 'targets-changed'), record(b.registry, 'store-error')];
    await redis.stop();
    await sleep(1600);
    expect(errors[0]).toEqual(['', expect.any(Error)]);
    expect(b.registry.getProxy('users').status().discovery.state).toBe('failing');
    expect((await b.call('/health')).status).toBe(503);
    await a.registry.register('late', { discovery: { type: 'registry', serviceName: 'users' } }).ready();
    expect(a.targets('late')).toEqual(listed);

    await redis.restart();
    await eventually(async () => expect(await redis.client.hlen(HASH)).toBe(1));
    await eventually(() => expect(b.registry.getProxy('users').status().discovery.state).toBe('ok'));
    expect(changes).toEqual([]);
  });

  it('shares a change that was made while the store refused writes', async () => {
    const { a, b, redis } = await startReplicas();
    await a.call('/register', { ...instance, port: 2 });
    await redis.client.config('SET', 'min-replicas-to-write', 1);
    expect((await a.call('/register', { ...instance, port: 1 })).status).toBe(200);
    await a.call('/heartbeat', instance);
    await eventually(() => expect(b.targets('users')).toEqual(['http://127.0.0.1:2']));
    expect(a.targets('users')).toEqual(listed);
    await redis.client.config('SET', 'min-replicas-to-write', 0);
    await eventually(() => expect(b.targets('users')).toEqual(listed));
  });

  it('ignores and mends corrupt records', async () => {
    const { a, b, redis } = await startReplicas({ ttl: 1500 });
    const errors = record(b.registry, 'store-error');
    await redis.client.set(HASH, 'not a hash');
    await announced({ ...instance, port: 1, url: a.url, secret: SECRET });
    await eventually(() => expect(b.targets('users')).toEqual(listed));
    await redis.client.hset(
      HASH,
      'junk',
      'junk',
      'bad/y',
      `${Date.now() + 60_000} {"version":1,"instance":{}}`,
    );
    await eventually(() => expect(String(errors.at(-1))).toMatch(/is being ignored/));
    await redis.client.hset(HASH, 'users/x', `${Date.now() + 60_000} {`);
    await eventually(async () => expect(await redis.client.hget(HASH, 'users/x')).toContain('"port":1'));
    expect([b.registry.list(), b.targets('users')]).toEqual([['users'], listed]);
  });

  it('refuses a signed request that another replica has seen, and all of them without the store', async () => {
    const { a, b, redis } = await startReplicas({ hmac: true });
    const recorder = await startTarget('{"ok":true}');
    for (const id of 'xy')
      await announced({ ...instance, id, port: 1, url: recorder.url, secret: SECRET, hmac: true });
    const play = async ({ url }, { body, headers }) =>
      (await caller(url)('/register', String(body), headers)).status;
    expect([await play(a, recorder.seen[0]), await play(b, recorder.seen[0])]).toEqual([200, 401]);
    await redis.stop();
    expect(await play(a, recorder.seen[1])).toBe(503);
  });
});
