import { once } from 'node:events';
import { inspect } from 'node:util';
import { createServiceProxy, handleUpgrades } from 'breakwater';
import fc from 'fast-check';
import { CompactSign, UnsecuredJWT } from 'jose';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { send, sendMany } from '../../support/client.js';
import { listen, makeRegistry, record, startProxy, startTarget } from '../../support/servers.js';
import { bearer, inSeconds, keyPair, SECRET, sign } from '../../support/tokens.js';

afterEach(() => void vi.useRealTimers());

async function setUp(jwt, auth = {}, options = {}) {
  const target = await startTarget();
  const gateway = await startProxy({
    targets: [target.url],
    auth: { jwt: jwt && { secret: SECRET, ...jwt }, ...auth },
    ...options,
  });
  const statusOf = async (token, others?) => (await send(gateway.url, bearer(await token, others))).status;
  return { ...gateway, target, statusOf, last: () => target.seen.at(-1).headers };
}

describe('JWT', () => {
  it('asks for a credential, which is counted but is no error', async () => {
    const { url, proxy, target } = await setUp({});
    const errors = record(proxy, 'error');
    for (const headers of [{}, { authorization: 'Basic YTpi' }]) {
      const res = await send(url, { headers });
      expect([res.status, res.json().error]).toEqual([401, 'unauthorized']);
      expect(res.headers['www-authenticate']).toBe('Bearer realm="api"');
    }
    expect([target.seen, errors, proxy.status().counters.authFailures]).toEqual([[], [], 2]);
    expect((await send(url, { headers: { authorization: `bEARER  ${await sign()}` } })).status).toBe(200);
  });

  it('checks signature, issuer, audience, times and algorithm', async () => {
    const { url, statusOf, target } = await setUp({
      issuer: 'me',
      audience: ['a', 'b'],
      algorithms: ['HS256'],
    });
    const good = { iss: 'me', aud: 'b' };
    const bad = await Promise.all([
      sign(good, 'another secret'),
      sign({ ...good, iss: 'you' }),
      sign({ ...good, aud: 'c' }),
      sign({ iss: 'me' }),
      sign({ ...good, exp: inSeconds(-1) }),
      sign({ ...good, nbf: inSeconds(99) }),
      sign(good, SECRET, { alg: 'HS512' }),
      (await keyPair('k')).sign(good),
      new UnsecuredJWT(good).encode(),
      'a.b.c',
    ]);
    for (const token of bad) {
      const res = await send(url, bearer(token));
      expect([res.status, res.headers['www-authenticate']]).toEqual([
        401,
        expect.stringMatching(/invalid_token/),
      ]);
      expect(res.text).not.toContain(token);
    }
    expect(target.seen).toEqual([]);
    expect(await statusOf(sign(good))).toBe(200);
  });

  it('answers 401 to any malformed token', async () => {
    const { statusOf } = await setUp({});
    const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
    const odd = fc.jsonValue({ maxDepth: 1 });
    const header = fc.record(
      { alg: fc.oneof(fc.constant('HS256'), odd), kid: odd, crit: odd, b64: odd },
      { requiredKeys: ['alg'] },
    );
    await fc.assert(
      fc.asyncProperty(
        fc.oneof(header, odd),
        odd,
        fc.stringMatching(/^[\w-]{0,50}$/),
        async (head, body, end) => {
          expect(await statusOf(`${part(head)}.${part(body)}.${end}`)).toBe(401);
        },
      ),
      { seed: 7, numRuns: 120 },
    );
  });

  it('refuses a signed token with an unknown "crit", or with times that are not numbers', async () => {
    const { statusOf } = await setUp({});
    const signed = (claims, header = {}) =>
      new CompactSign(Buffer.from(JSON.stringify(claims)))
        .setProtectedHeader({ alg: 'HS256', ...header })
        .sign(Buffer.from(SECRET), { crit: { extra: true } });
    expect(await statusOf(signed({}, { extra: 1 }))).toBe(200);
    expect(await statusOf(signed({}, { extra: 1, crit: ['extra'] }))).toBe(401);
    for (const claims of [{ exp: `${inSeconds(600)}` }, { exp: null }, { nbf: '0' }])
      expect(await statusOf(signed(claims))).toBe(401);
  });

  it('stops taking a token that it has remembered, once it expires', async () => {
    const { url, statusOf } = await setUp({ clockTolerance: '10s' });
    const token = await sign({ exp: inSeconds(100) });
    expect(await statusOf(token)).toBe(200);
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 105_000 });
    expect(await statusOf(token)).toBe(200);
    vi.setSystemTime(Date.now() + 6000);
    expect((await send(url, bearer(token))).json().message).toBe('The token has expired');
  });

  it('can require claims, and take any of several secrets', async () => {
    const { statusOf } = await setUp({ secret: ['new', 'old'], requiredClaims: ['exp'] });
    expect([await statusOf(sign({}, 'new')), await statusOf(sign({}, 'old'))]).toEqual([200, 200]);
    expect(await statusOf(sign({ exp: undefined }, 'new'))).toBe(401);
  });

  it('forgets what it accepted when the secret is replaced', async () => {
    const { url: target } = await startTarget();
    const registry = makeRegistry();
    const { url } = await listen(
      registry.register('a', { targets: [target], auth: { jwt: { secret: SECRET } } }),
    );
    const request = bearer(await sign());
    expect((await send(url, request)).status).toBe(200);
    registry.update('a', { targets: [target], auth: { jwt: { secret: 'other' } } });
    expect((await send(url, request)).status).toBe(401);
  });

  it('needs any one of the roles', async () => {
    const { url, statusOf } = await setUp({ roles: ['admin', 'ops'] });
    for (const roles of [['x', 'ops'], 'admin']) expect(await statusOf(sign({ roles }))).toBe(200);
    for (const roles of [undefined, [], 'administrator', 'not admin', { admin: true }, [['admin']]])
      expect(await statusOf(sign({ roles }))).toBe(403);
    const token = await sign();
    await statusOf(token);
    expect((await send(url, bearer(token))).json().error).toBe('forbidden');
    const nested = await setUp({ roles: ['ops'], rolesClaim: 'realm.roles' });
    expect(await nested.statusOf(sign({ realm: { roles: ['ops'] } }))).toBe(200);
  });

  it('reads the cookie that it is told to, and refuses two that differ', async () => {
    const { url } = await setUp({ cookie: 'session' });
    const token = await sign();
    const statusWith = async (cookie) => (await send(url, { headers: { cookie } })).status;
    expect(await statusWith(`a=1; session=${token}`)).toBe(200);
    expect(await statusWith(`xsession=${token}`)).toBe(401);
    expect(await statusWith(`session=${token}; session=other`)).toBe(401);
  });
});

describe('forwardClaims', () => {
  const forwardClaims = {
    sub: 'X-User-Id',
    groups: 'X-Groups',
    'org.id': 'X-Org',
    email: 'X-Forwarded-User',
  };
  const forged = { 'X-User-Id': '1', x_user_id: '1', 'X.Groups': 'admin', 'x-org': '1' };
  const claimed = (headers) => Object.entries(headers).filter(([name]) => /user|groups|org/.test(name));

  it("replaces the client's copies, in any spelling and whatever Connection names", async () => {
    const { statusOf, last } = await setUp({ forwardClaims });
    const token = await sign({ sub: '7', email: 'a@example.com' });
    for (const connection of ['close', 'x-user-id, x-forwarded-user']) {
      await statusOf(token, { ...forged, 'x-forwarded-user': 'a@example.com', connection });
      expect(Object.fromEntries(claimed(last()))).toEqual({
        'x-user-id': '7',
        'x-forwarded-user': 'a@example.com',
      });
    }
  });

  it('removes them for a client with an API key, before hooks run', async () => {
    const request = vi.fn((req) => void expect(claimed(req.headers)).toEqual([]));
    const { url, last } = await setUp({ forwardClaims }, { apiKeys: ['key'] }, { transform: { request } });
    expect((await send(url, { headers: { ...forged, 'x-api-key': 'key' } })).status).toBe(200);
    expect([claimed(last()), request.mock.calls.length]).toEqual([[], 1]);
  });

  it('writes lists, nested claims and long numbers', async () => {
    const { statusOf, last } = await setUp({ forwardClaims });
    const claims = '{"sub":9007199254740993,"groups":["a b","c,d",3],"org":{"id":{"x":true}},"email":null}';
    await statusOf(
      new CompactSign(Buffer.from(claims)).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(SECRET)),
    );
    expect(claimed(last())).toEqual([
      ['x-user-id', '9007199254740993'],
      ['x-groups', 'a b,c%2Cd,3'],
      ['x-org', '{"x":true}'],
    ]);
  });

  it('carries any text, so that it can be decoded', async () => {
    const { statusOf, last } = await setUp({ forwardClaims });
    await fc.assert(
      fc.asyncProperty(fc.oneof(fc.string(), fc.string({ unit: 'binary' })), async (sub) => {
        expect(await statusOf(sign({ sub }))).toBe(200);
        expect(decodeURIComponent(last()['x-user-id'])).toBe(sub);
      }),
      { seed: 7, numRuns: 50, examples: [['a\r\nX-Org: 1'], ['  admin  '], ['%0A'], ['李']] },
    );
  });
});

describe('API keys', () => {
  it('takes only a listed key', async () => {
    const { url } = await setUp(undefined, { apiKeys: ['one', 'second'] });
    const statusWith = async (key) => (await send(url, { headers: { 'x-api-key': key } })).status;
    for (const key of ['one', 'second']) expect(await statusWith(key)).toBe(200);
    for (const key of ['', 'on', 'one1', 'ONE', 'é', ['one', 'second']])
      expect(await statusWith(key)).toBe(401);
    expect((await send(url)).headers['www-authenticate']).toBe('ApiKey realm="api"');
  });

  it('does not let a good credential carry a bad one to the target', async () => {
    const { statusOf, url } = await setUp({}, { apiKeys: ['key'] });
    expect(await statusOf(sign(), { 'x-api-key': 'key' })).toBe(200);
    expect(await statusOf(sign(), { 'x-api-key': 'wrong' })).toBe(401);
    expect(await statusOf(sign({}, 'wrong'), { 'x-api-key': 'key' })).toBe(401);
    const headers = { authorization: `Bearer\t${await sign({}, 'wrong')}`, 'x-api-key': 'key' };
    expect((await send(url, { headers })).status).toBe(401);
  });
});

describe('where it applies', () => {
  it('guards upgrades', async () => {
    const target = await listen(() => {});
    new WebSocketServer({ server: target.server }).on('connection', (ws, req) =>
      ws.send(req.headers['x-user']),
    );
    const auth = { jwt: { secret: SECRET, forwardClaims: { sub: 'x-user' } } };
    const { server, proxy, url } = await startProxy({ targets: [target.url], ws: true, auth });
    handleUpgrades(server, proxy);
    await expect(once(new WebSocket(url), 'open')).rejects.toThrow(/401/);
    const [message] = await once(new WebSocket(url, bearer(await sign({ sub: '7' }))), 'message');
    expect(String(message)).toBe('7');
  });

  it('guards cache hits', async () => {
    const target = await startTarget((_req, res) =>
      res.setHeader('cache-control', 'public, max-age=60').end('a'),
    );
    const { url } = await startProxy({ targets: [target.url], cache: true, auth: { apiKeys: ['key'] } });
    const replies = await sendMany(2, url, { headers: { 'x-api-key': 'key' } });
    expect(replies.map(({ headers }) => headers['x-cache'])).toEqual(['MISS', 'HIT']);
    expect((await send(url)).status).toBe(401);
  });

  it("leaves the program's own calls alone", async () => {
    const { proxy } = await setUp({});
    expect((await proxy.fetch('/')).status).toBe(200);
  });
});

describe('options', () => {
  const jwksUrl = 'http://127.0.0.1:1/keys';

  it.each([
    [{}, /auth: .*"jwt" or "apiKeys"/],
    [{ jwt: { secret: undefined } }, /auth.jwt: .*either "secret" or "jwksUrl"/],
    [{ jwt: { secret: 'hidden', jwksUrl } }, /either "secret" or "jwksUrl"/],
    [{ jwt: { secret: '' } }, /auth.jwt.secret/],
    [{ jwt: { secret: '-----BEGIN PUBLIC KEY----- hidden' } }, /not a PEM key/],
    [{ jwt: { jwksUrl: 'http://a:hidden@127.0.0.1/' } }, /without credentials/],
    [{ jwt: { jwksUrl, algorithms: ['HS256'] } }, /auth.jwt.algorithms/],
    [{ jwt: { secret: 'hidden', algorithms: ['none'] } }, /auth.jwt.algorithms/],
    [{ jwt: { secret: 'hidden', roles: [] } }, /auth.jwt.roles/],
    [{ jwt: { secret: 'hidden', role: ['a'] } }, /did you mean "roles"/],
    [{ jwt: { secret: 'hidden', forwardClaims: { sub: 'Host' } } }, /no other job/],
    [{ jwt: { secret: 'hidden', forwardClaims: { a: 'x-a', b: 'X_A' } } }, /a different header/],
    [{ apiKeys: ['hidden key'] }, /auth.apiKeys\[0\]/],
    [{ apiKeys: [undefined] }, /auth.apiKeys\[0\]/],
  ])('refuses %j', (auth, message) => {
    const create = vi.fn(() => createServiceProxy({ serviceId: 'a', targets: ['http://127.0.0.1:1'], auth }));
    expect(create).toThrow(message);
    expect(inspect(create.mock.results[0].value)).not.toContain('hidden');
  });
});
