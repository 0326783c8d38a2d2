import { randomUUID } from 'node:crypto';
import { redisStore, requireServiceToken } from 'breakwater';
import express from 'express';
import express4 from 'express4';
import fc from 'fast-check';
import { decodeJwt, jwtVerify } from 'jose';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { UsedTokens } from '../../../src/policies/auth/used-tokens.js';
import { describeWith } from '../../support/binaries.js';
import { send } from '../../support/client.js';
import { startRedis } from '../../support/redis.js';
import { listen, makeProxy, record, startProxy, startTarget } from '../../support/servers.js';
import { inSeconds, SECRET as secret, sign } from '../../support/tokens.js';

beforeEach(() => void vi.spyOn(process, 'emitWarning').mockImplementation(() => {}));
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const fresh = (claims = {}, key = secret) => sign({ jti: randomUUID(), ...claims }, key);
const outcome = (guard, token) =>
  guard.verify(token).then(
    () => 200,
    (error) => error.status,
  );

async function startService(options) {
  const guard = requireServiceToken({ secret, ...options });
  onTestFinished(() => guard.close());
  const service = await listen((req, res) => guard(req, res, () => res.end('ok')));
  return { ...service, call: (token) => send(service.url, { headers: { 'x-service-token': token } }) };
}

describe('signing', () => {
  it("sends a standard JWT in place of the client's copies", async () => {
    const target = await startTarget();
    const { url, serviceId } = await startProxy({
      targets: [target.url],
      serviceToken: { secret: [secret, 'old'] },
    });
    await send(url, {
      headers: { 'x-service-token': ['a', 'b'], X_Service_Token: 'c', connection: 'x-service-token' },
    });
    await send(url, { headers: { 'x-service-token': 'a' } });
    for (const { headers } of target.seen) {
      const { payload } = await jwtVerify(headers['x-service-token'], Buffer.from(secret), {
        audience: serviceId,
      });
      expect(payload.exp - payload.iat).toBe(60);
      expect(headers).not.toHaveProperty('x_service_token');
    }
    expect(target.seen).toHaveLength(2);
  });

  it('takes a header, audience and lifetime', async () => {
    const target = await startTarget();
    const serviceToken = { secret, header: 'Authorization', audience: 'a "b" é', expire: '2m' };
    await makeProxy({ targets: [target.url], serviceToken }).fetch('/', {
      headers: { authorization: 'mine' },
    });
    const [scheme, token] = target.seen[0].headers.authorization.split(' ');
    const { aud, exp, iat } = decodeJwt(token);
    expect([scheme, aud, exp - iat]).toEqual(['Bearer', 'a "b" é', 120]);
  });

  it.each([
    ['retry', { failover: true }, (res) => res.writeHead(503).end()],
    ['hedge', { hedging: { enabled: true, delay: 5, ratio: 1 } }, () => {}],
  ])('gives a %s a token of its own', async (_name, options, spoil) => {
    const guard = requireServiceToken({ secret });
    let passed = 0;
    const app = (req, res) => guard(req, res, () => (++passed === 1 ? spoil(res) : res.end('ok')));
    const targets = [(await listen(app)).url, (await listen(app)).url];
    const proxy = makeProxy({ targets, serviceToken: { secret }, ...options });
    expect([await (await proxy.fetch('/')).text(), passed]).toEqual(['ok', 2]);
  });

  it('follows secrets that functions give, through a rotation', async () => {
    let [signing, accepted] = ['old', ['old']];
    const service = await startService({ secret: async () => accepted });
    const proxy = makeProxy({ targets: [service.url], serviceToken: { secret: async () => signing } });
    const statuses = [];
    for ([signing, accepted] of [
      ['old', ['old']],
      ['old', ['new', 'old']],
      ['new', ['new', 'old']],
      ['old', ['new']],
    ] as [string, string[]][])
      statuses.push((await proxy.fetch('/')).status);
    expect(statuses).toEqual([200, 200, 200, 401]);
  });

  it.each([() => Promise.reject(new Error('vault')), () => '', () => [], () => undefined])(
    'sends and accepts nothing without a secret: %s',
    async (broken) => {
      const target = await startTarget();
      const proxy = makeProxy({ targets: [target.url], serviceToken: { secret: broken } });
      const errors = record(proxy, 'error');
      expect((await proxy.fetch('/')).status).toBe(500);
      expect([target.seen, errors[0][0].code]).toEqual([[], 'hook_failed']);
      const service = await startService({ secret: broken });
      for (let round = 0; round < 2; round++) expect((await service.call(await fresh())).status).toBe(500);
      expect(process.emitWarning).toHaveBeenCalledTimes(1);
    },
  );
});

describe('requireServiceToken', () => {
  it.each([express, express4])('lets only the gateway into an Express app', async (framework) => {
    const guard = requireServiceToken({ secret, audience: 'users' });
    const service = await listen(
      framework()
        .use(guard, framework.json())
        .post('/', guard, (req, res) => res.json(req.body)),
    );
    const { url } = await startProxy({
      serviceId: 'users',
      targets: [service.url],
      serviceToken: { secret },
    });
    const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"a":1}' };
    expect((await send(url, request)).json()).toEqual({ a: 1 });
    const direct = await send(service.url, request);
    expect([direct.status, direct.json().error]).toEqual([401, 'unauthorized']);
    expect(direct.headers['www-authenticate']).toMatch(/^Bearer/);
  });

  it('refuses tokens that are not for it', async () => {
    const guard = requireServiceToken({ secret, audience: 'users' });
    const aud = 'users';
    const bad = await Promise.all([
      fresh({ aud }, 'other'),
      fresh({ aud: 'orders' }),
      fresh({ aud, exp: inSeconds(-1) }),
      fresh({ aud, exp: undefined }),
      fresh({ aud, jti: undefined }),
      fresh({ aud, jti: 'x'.repeat(200) }),
    ]);
    for (const token of [...bad, undefined, null, '', 'junk', ['a', 'b']])
      expect(await outcome(guard, token)).toBe(401);
    expect(await guard.verify(`Bearer ${await fresh({ aud })}`)).toMatchObject({ aud });
  });

  it('takes a token once, also when its uses race, unless told otherwise', async () => {
    const token = await fresh();
    const uses = (guard) =>
      Promise.all([token, `Bearer ${token}`, token].map((each) => outcome(guard, each)));
    expect((await uses(requireServiceToken({ secret }))).sort()).toEqual([200, 401, 401]);
    expect(await uses(requireServiceToken({ secret, singleUse: false }))).toEqual([200, 200, 200]);
  });

  it('refuses new tokens rather than forget a live one', async () => {
    const guard = requireServiceToken({ secret, maxTokens: 2 });
    const [short, long, extra] = [await fresh({ exp: inSeconds(50) }), await fresh(), await fresh()];
    const statuses = [];
    for (const token of [long, short, extra, long]) statuses.push(await outcome(guard, token));
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 60_000 });
    for (const token of [extra, long, short]) statuses.push(await outcome(guard, token));
    expect(statuses).toEqual([200, 200, 503, 401, 200, 401, 401]);
  });

  it('remembers exactly the ids that have not expired', () => {
    const step = fc.record({ id: fc.nat(6), life: fc.integer({ min: 1, max: 4 }), wait: fc.nat(1500) });
    vi.useFakeTimers({ toFake: ['Date'] });
    const property = fc.property(fc.array(step, { maxLength: 60 }), (steps) => {
      const used = new UsedTokens(3);
      const model = new Map();
      for (const { id, life, wait } of steps) {
        vi.setSystemTime(Date.now() + wait);
        for (const [known, until] of model) if (until <= inSeconds(0)) model.delete(known);
        const claim = () => used.claim(String(id), inSeconds(life));
        if (model.has(id)) expect(claim()).toBe(false);
        else if (model.size === 3) expect(claim).toThrow(/any more tokens/);
        else expect([claim(), model.set(id, inSeconds(life))][0]).toBe(true);
      }
    });
    fc.assert(property, { seed: 7 });
  });

  it('checks its options and arguments', () => {
    expect(() => requireServiceToken({ secret: undefined })).toThrow(/secret: missing/);
    expect(() => requireServiceToken({ secret, store: 'redis://127.0.0.1' })).toThrow(/redisStore/);
    expect(() => requireServiceToken({ secret })({ headers: {} }, {})).toThrow(/third argument/);
  });
});

describeWith('redis-server', 'with Redis', () => {
  it('refuses a token that another instance has taken, and any while Redis is frozen', async () => {
    const redis = await startRedis();
    const store = redisStore(redis.url);
    const [a, b] = [await startService({ store }), await startService({ store: redisStore(redis.url) })];
    await store.ready();
    const token = await fresh();
    expect([(await a.call(token)).status, (await b.call(token)).status]).toEqual([200, 401]);
    const [key] = await redis.client.keys('*');
    expect(await redis.client.ttl(key)).toBeGreaterThan(590);
    redis.freeze();
    expect((await a.call(await fresh())).json().error).toBe('store_unavailable');
  });

  it('can fall back on its own memory', async () => {
    const redis = await startRedis();
    const { call } = await startService({ store: redisStore(redis.url), onStoreError: 'local' });
    const [before, during] = [await fresh(), await fresh()];
    expect((await call(before)).status).toBe(200);
    await redis.stop();
    const statuses = [];
    for (const token of [before, during, during]) statuses.push((await call(token)).status);
    expect(statuses).toEqual([401, 200, 401]);
  });
});

it("refuses to sign with the secret of clients' tokens", () => {
  const options = {
    targets: ['http://127.0.0.1:1'],
    auth: { jwt: { secret } },
    serviceToken: { secret: [secret] },
  };
  expect(() => makeProxy(options)).toThrow('serviceToken.secret: the same as auth.jwt.secret');
});

it('names the error in its challenge only when a token was sent', async () => {
  const guard = requireServiceToken({ secret });
  const { url } = await listen((req, res) => guard(req, res, () => res.end()));
  const challenge = async (headers) => (await send(url, { headers })).headers['www-authenticate'];
  expect(await challenge({})).toBe('Bearer realm="service"');
  expect(await challenge({ 'x-service-token': 'junk' })).toBe(
    'Bearer realm="service", error="invalid_token"',
  );
});
