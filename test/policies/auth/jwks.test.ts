import { generateKeyPairSync } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { inspect } from 'node:util';
import { afterEach, expect, it, vi } from 'vitest';
import { eventually, send } from '../../support/client.js';
import { listen, makeRegistry, record, startProxy, startTarget } from '../../support/servers.js';
import { bearer, keyPair, sign } from '../../support/tokens.js';

afterEach(() => void vi.restoreAllMocks());

const [one, two] = await Promise.all([keyPair('one'), keyPair('two')]);
const realNow = performance.now.bind(performance);

async function setUp(keys, options = {}) {
  const state = { keys, answer: undefined };
  const issuer = await startTarget((_req, res) =>
    state.answer ? state.answer(res) : res.end(JSON.stringify({ keys: state.keys.map(({ jwk }) => jwk) })),
  );
  const target = await startTarget();
  const settings = { targets: [target.url], auth: { jwt: { jwksUrl: `${issuer.url}/keys?code=hidden` } } };
  const gateway = await startProxy({ ...settings, ...options });
  const statusOf = async (token) => (await send(gateway.url, bearer(await token))).status;
  let skipped = 0;
  const skip = (time) => {
    skipped += time;
    vi.spyOn(performance, 'now').mockImplementation(() => realNow() + skipped);
  };
  return { ...gateway, issuer, state, settings, statusOf, skip };
}

it('fetches the keys once for many tokens, of any algorithm', async () => {
  const keys = [one, await keyPair('rsa', 'RS256'), await keyPair('ed', 'EdDSA')];
  const { statusOf, issuer } = await setUp(keys);
  expect(issuer.seen).toEqual([]);
  expect(await Promise.all([...keys, ...keys].map((key) => statusOf(key.sign())))).toEqual(
    Array(6).fill(200),
  );
  expect(await statusOf((await keyPair('one')).sign())).toBe(401);
  expect(await statusOf(sign({}, JSON.stringify(one.jwk), { kid: 'one' }))).toBe(401);
  expect(issuer.seen).toHaveLength(1);
});

it('takes a new key straight after a fetch, and drops the tokens of a withdrawn one', async () => {
  const { statusOf, state } = await setUp([one]);
  const old = await one.sign();
  expect(await statusOf(old)).toBe(200);
  state.keys = [two];
  expect(await statusOf(two.sign())).toBe(200);
  expect(await statusOf(old)).toBe(401);
});

it('follows keys that have no id', async () => {
  const [a, b] = await Promise.all([keyPair(undefined), keyPair(undefined)]);
  const { statusOf, state, skip } = await setUp([a]);
  expect(await statusOf(a.sign())).toBe(200);
  state.keys = [a, b];
  skip(2000);
  expect(await statusOf(b.sign())).toBe(200);
});

it('passes over a short RSA key for a good one', async () => {
  const { publicKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
  const good = await keyPair(undefined, 'RS256');
  const { statusOf } = await setUp([{ jwk: publicKey.export({ format: 'jwk' }) }, good]);
  expect(await statusOf(good.sign())).toBe(200);
});

it.each([{ use: 'enc' }, { key_ops: ['deriveKey'] }, { alg: 'ES384' }])(
  'does not verify with a key that has %j',
  async (limit) => {
    const { statusOf } = await setUp([{ jwk: { ...one.jwk, ...limit } }]);
    expect(await statusOf(one.sign())).toBe(401);
  },
);

it('asks at most once a second, however many unknown keys are named', async () => {
  const { statusOf, issuer, proxy } = await setUp([one]);
  await proxy.ready();
  const tokens = await Promise.all(
    Array.from({ length: 20 }, async (_, n) => (await keyPair(`k${n}`)).sign()),
  );
  const start = Date.now();
  expect(new Set(await Promise.all(tokens.map(statusOf)))).toEqual(new Set([401]));
  expect(issuer.seen.length).toBeLessThanOrEqual(2 + (Date.now() - start) / 1000);
});

it('fetches the keys again when they are old', async () => {
  const { statusOf, state, skip } = await setUp([one]);
  const token = await one.sign();
  expect(await statusOf(token)).toBe(200);
  state.keys = [two];
  skip(601_000);
  expect(await statusOf(token)).toBe(401);
});

it('uses old keys for an hour of an outage, and then recovers', async () => {
  const { statusOf, state, skip, proxy } = await setUp([one]);
  const failures = record(proxy, 'store-error');
  const token = await one.sign();
  await statusOf(token);
  state.answer = (res) => res.writeHead(500).end();
  skip(601_000);
  expect([await statusOf(token), await statusOf(one.sign({ sub: 'new' }))]).toEqual([200, 200]);
  expect(await statusOf(two.sign())).toBe(503);
  expect(failures[0][0].message).toMatch(/JWKS.*500/);
  skip(3_600_000);
  expect(await statusOf(token)).toBe(503);
  state.answer = undefined;
  skip(2000);
  expect(await statusOf(token)).toBe(200);
});

it.each([
  ['resets', (res) => res.destroy()],
  ['redirects', (res) => res.writeHead(302, { location: '/' }).end()],
  ['sends a page', (res) => res.end('<html>')],
  ['sends other JSON', (res) => res.end('{"keys":7}')],
  ['sends too much', (res) => res.end(`{"keys":[]${' '.repeat(2 ** 20)}}`)],
  ['sends a broken key', (res) => res.end(JSON.stringify({ keys: [{ ...one.jwk, x: 'AA' }] }))],
])('answers 503 and blames no client when the issuer %s', async (_name, answer) => {
  const { statusOf, state, proxy, url } = await setUp([]);
  const errors = record(proxy, 'error');
  state.answer = answer;
  const token = await one.sign();
  expect([await statusOf(token), await statusOf(token)]).toEqual([503, 503]);
  expect(proxy.status().counters.authFailures).toBe(0);
  expect(errors[0][0].code).toBe('store_unavailable');
  expect(inspect(errors[0][0], { depth: 9 })).not.toMatch(new RegExp(`hidden|${token}`));
  expect([(await send(url)).status, await statusOf('junk')]).toEqual([401, 401]);
});

it('waits for a silent issuer no longer than the timeout, and lets go of it on close', async () => {
  const { statusOf, state, proxy, issuer } = await setUp([], { timeout: 100 });
  let closed = false;
  state.answer = (res) => res.on('close', () => (closed = true));
  expect(await statusOf(one.sign())).toBe(504);
  await eventually(() => expect(issuer.seen).toHaveLength(1));
  await proxy.close();
  await eventually(() => expect(closed).toBe(true), 3000);
});

it('keeps the keys over an update', async () => {
  const { settings, issuer } = await setUp([one]);
  const registry = makeRegistry();
  const { url } = await listen(registry.register('a', settings));
  const request = bearer(await one.sign());
  expect((await send(url, request)).status).toBe(200);
  registry.update('a', { ...settings, auth: { jwt: { ...settings.auth.jwt, roles: ['admin'] } } });
  expect((await send(url, request)).status).toBe(403);
  expect(issuer.seen).toHaveLength(1);
});
