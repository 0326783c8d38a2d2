import { createHmac, randomUUID } from 'node:crypto';
import express from 'express';
import express4 from 'express4';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { eventually, send } from '../../support/client.js';
import { announced, caller, SECRET, startRegistrar } from '../../support/registration.js';
import { listen, makeRegistry, startTarget } from '../../support/servers.js';

describe('the registration API', () => {
  it('makes a service of a new name, with the defaults but not their targets', async () => {
    const [target, other] = [await startTarget('users'), await startTarget('other')];
    const defaults = {
      targets: [other.url],
      discovery: { type: 'manual' },
      pathRewrite: { '^/users': '/v1' },
    };
    const { call, url } = await startRegistrar({}, { defaults });
    const reply = await call('/register', { name: 'users', port: target.port, host: null });
    expect(reply.json()).toEqual({
      ok: true,
      ttl: 15_000,
      instance: {
        id: `127.0.0.1:${target.port}`,
        host: '127.0.0.1',
        port: target.port,
        lastSeen: expect.any(Number),
      },
    });
    expect((await send(`${url}/users/7`)).text).toBe('users');
    expect(target.seen[0].url).toBe('/v1/7');
  });

  it.each([
    'unix:///tmp/none.sock',
    'unix:/tmp/none.sock:',
    'http://unix:/tmp/none.sock:/',
    '/tmp/none.sock',
  ])('refuses the socket %s', async (host) => {
    const { call, registry } = await startRegistrar();
    expect((await call('/register', { name: 'a', host, port: 1 })).status).toBe(400);
    expect(registry.list()).toEqual([]);
  });

  it('lists, resolves in turn, and unregisters', async () => {
    const { call, targets } = await startRegistrar();
    await call('/register', { name: 'constructor', id: 'a', port: 1, pid: 7, meta: { zone: 'x' } });
    await call('/register', { name: 'constructor', id: 'b', port: 2, host: '::1' });
    await call('/register', { name: 'constructor', id: 'c', port: 1 });
    expect(targets('constructor')).toEqual(['http://127.0.0.1:1', 'http://[::1]:2']);
    expect((await call('/list')).json().services.constructor).toMatchObject([
      { pid: 7, meta: { zone: 'x' } },
      {},
      {},
    ]);
    for (const id of 'abca') expect((await call('/resolve/constructor')).json().instance.id).toBe(id);
    expect((await call('/health')).json()).toEqual({ ok: true, services: 1, instances: 3 });

    for (const id of 'abb') expect((await call('/unregister', { name: 'constructor', id })).status).toBe(200);
    expect(targets('constructor')).toEqual(['http://127.0.0.1:1']);
    expect((await call('/heartbeat', { name: 'constructor', id: 'a' })).status).toBe(404);
    expect((await call('/heartbeat', { name: 'constructor', id: 'c' })).status).toBe(200);
    expect((await call('/resolve/nobody')).status).toBe(404);
    expect((await call('/register')).headers.allow).toBe('POST');
  });

  it('drops a silent instance after ttl, and then its service', async () => {
    const { call, targets, registry } = await startRegistrar({ ttl: 200, removeAfter: 100, maxServices: 1 });
    const configured = registry.register('kept', { discovery: { type: 'registry' } });
    await configured.ready();
    const start = performance.now();
    await call('/register', { name: 'kept', port: 1 });
    await call('/register', { name: 'a', port: 1 });
    await eventually(() => expect(targets('kept')).toEqual([]));
    expect(performance.now() - start).toBeGreaterThanOrEqual(200);
    await eventually(() => expect(registry.list()).toEqual(['kept']));
    expect((await call('/register', { name: 'b', port: 1 })).status).toBe(200);
  });

  it('cannot take over a service that has other targets, or go round one that follows the name', async () => {
    const { call, registry, targets } = await startRegistrar();
    registry.register('fixed', { targets: ['http://127.0.0.1:1'] });
    registry.register('custom', { discovery: { provider: { discover: () => [] } } });
    registry.register('front', { discovery: { type: 'registry', serviceName: 'back', protocol: 'https' } });
    for (const name of ['fixed', 'custom', 'front'])
      expect((await call('/register', { name, port: 2 })).status).toBe(409);
    await call('/register', { name: 'back', port: 2 });
    expect(targets('fixed')).toEqual(['http://127.0.0.1:1']);
    expect(targets('front')).toEqual(['https://127.0.0.1:2']);
    expect(registry.has('back')).toBe(false);
  });

  it('gives way when the program registers the same name', async () => {
    const { call, registry, targets } = await startRegistrar();
    await call('/register', { name: 'a', id: 'x', port: 2 });
    registry.register('a', { targets: ['http://127.0.0.1:1'] });
    expect((await call('/heartbeat', { name: 'a', id: 'x' })).status).toBe(409);
    expect(targets('a')).toEqual(['http://127.0.0.1:1']);
    expect(() => registry.register('a', { targets: ['http://127.0.0.1:1'] })).toThrow(/already registered/);
  });

  it('keeps to its caps', async () => {
    const { call } = await startRegistrar({ maxServices: 1, maxInstances: 2 });
    const register = async (name, port) => (await call('/register', { name, port })).json();
    await register('a', 1);
    expect((await register('b', 1)).message).toMatch(/maxServices/);
    await register('a', 2);
    expect((await register('a', 3)).message).toMatch(/maxInstances/);
    expect((await register('a', 2)).ok).toBe(true);
    const big = { name: 'a', port: 1, meta: { text: 'x'.repeat(9000) } };
    expect((await call('/register', big)).status).toBe(413);
    expect((await call('/register', big, { 'transfer-encoding': 'chunked' })).status).toBe(413);
  });

  it('makes no service without createServices, and none after close', async () => {
    const { call, registry } = await startRegistrar({ createServices: false });
    expect((await call('/register', { name: 'a', port: 1 })).status).toBe(409);
    await registry.close();
    expect((await call('/register', { name: 'a', port: 1 })).json().error).toBe('closing');
  });

  it.each([
    ['name', { name: undefined }],
    ['name', { name: '../a' }],
    ['name', { name: 'a'.repeat(65) }],
    ['port', { port: '80' }],
    ['port', { port: 65536 }],
    ['host', { host: 'a.test/path' }],
    ['host', { host: 'user@a.test' }],
    ['host', { host: '999.1.1.1' }],
    ['id', { id: 'a\nb' }],
    ['pid', { pid: -1 }],
    ['meta', { meta: [] }],
    ['meta', { meta: { text: 'x'.repeat(1024) } }],
    ['hots', { hots: 'a' }],
    ['body', '{"name":'],
    ['body', '[]'],
  ])('names %s in a 400', async (field, change) => {
    const { call, registry } = await startRegistrar();
    const reply = await call(
      '/register',
      typeof change === 'string' ? change : { name: 'a', port: 1, ...change },
    );
    expect([reply.status, reply.json().message.split(':')[0]]).toEqual([400, field]);
    expect(registry.list()).toEqual([]);
  });

  it('answers any JSON with 200 or 400', async () => {
    const { call } = await startRegistrar();
    const any = (good) =>
      fc.oneof({ arbitrary: fc.constant(good), weight: 3 }, fc.jsonValue({ maxDepth: 2 }));
    const bodies = fc.record({ name: any('a'), port: any(1), id: any('x'), pid: any(1), meta: any({}) });
    await fc.assert(
      fc.asyncProperty(
        bodies,
        async (body) => void expect([200, 400]).toContain((await call('/register', body)).status),
      ),
      { seed: 1, numRuns: 100 },
    );
  });
});

describe('who may register', () => {
  it('needs a secret, and does not show a bad one', () => {
    const registry = makeRegistry();
    expect(() => registry.registrationApi({})).toThrow(/secret: missing/);
    expect(() => registry.registrationApi({ secret: '' })).toThrow(/secret/);
    expect(() => registry.registrationApi({ secret: 'hunter2\n' })).toThrow(/not shown/);
    expect(() => registry.registrationApi({ secret: 's', allow: ['10.0.0.0/99'] })).toThrow(/allow/);
  });

  it('takes any secret of a list, and nothing else', async () => {
    const { call } = await startRegistrar({ secret: ['new', SECRET] });
    for (const path of ['/list', '/health', '/resolve/a']) {
      for (const authorization of ['', 'Bearer ', 'Bearer ne', 'new']) {
        expect((await call(path, undefined, { authorization })).status).toBe(401);
      }
    }
    expect((await call('/register', { name: 'a', port: 1 }, { authorization: 'Bearer no' })).status).toBe(
      401,
    );
    expect((await call('/list', undefined, { authorization: 'bearer new' })).json()).toEqual({
      services: {},
    });
    expect((await call('/list')).status).toBe(200);
  });

  it('checks allow against a forwarded address only when the proxy is trusted', async () => {
    const forwarded = { 'x-forwarded-for': '127.9.9.9' };
    const direct = await startRegistrar({ allow: ['127.9.0.0/16'] });
    expect((await direct.call('/list', undefined, forwarded)).status).toBe(403);
    const behind = await startRegistrar({ allow: '127.9.0.0/16' }, { defaults: { trustProxy: '127.0.0.1' } });
    expect((await behind.call('/list')).status).toBe(403);
    expect((await behind.call('/register', { name: 'a', port: 1 }, forwarded)).json().instance.host).toBe(
      '127.9.9.9',
    );
  });
});

/** Written from the manual, not with the package's own code. */
function signed(method, path, body, age = 0) {
  const timestamp = String(Math.floor(Date.now() / 1000) - age);
  const nonce = randomUUID();
  const signature = createHmac('sha256', SECRET)
    .update([method, path, timestamp, nonce, body].join('\n'))
    .digest('hex');
  return {
    authorization: '',
    'x-breakwater-timestamp': timestamp,
    'x-breakwater-nonce': nonce,
    'x-breakwater-signature': signature,
  };
}

describe('hmac', () => {
  const body = '{ "name": "a", "id": "x", "port": 1 }';

  it('accepts a signed request once', async () => {
    const { call } = await startRegistrar({ hmac: true });
    const headers = signed('POST', '/register', body);
    const upper = { ...headers, 'x-breakwater-signature': headers['x-breakwater-signature'].toUpperCase() };
    const replies = await Promise.all([headers, headers, upper].map((each) => call('/register', body, each)));
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 401, 401]);
    expect((await call('/list', undefined, signed('GET', '/list', ''))).status).toBe(200);
  });

  it('refuses the bare secret, and any change to what was signed', async () => {
    const { call, registry } = await startRegistrar({ hmac: true });
    for (const headers of [
      {},
      signed('GET', '/register', body),
      signed('POST', '/heartbeat', body),
      signed('POST', '/register', body.replace('1', '2')),
      signed('POST', '/register', body, 90),
      signed('POST', '/register', body, -90),
      { ...signed('POST', '/register', body), 'x-breakwater-nonce': randomUUID() },
      {
        ...signed('POST', '/register', body, 30),
        'x-breakwater-timestamp': String(Math.floor(Date.now() / 1000)),
      },
    ]) {
      expect((await call('/register', body, headers)).status).toBe(401);
    }
    expect(registry.list()).toEqual([]);
  });

  it('checks JSON with spaces behind a parser that keeps rawBody', async () => {
    const app = express().use(
      express.json({ verify: (req, _res, bytes) => Object.assign(req, { rawBody: bytes }) }),
    );
    const { url } = await listen(app.use(makeRegistry().registrationApi({ secret: SECRET, hmac: true })));
    expect((await caller(url)('/register', body, signed('POST', '/register', body))).status).toBe(200);
  });
});

describe.each([
  ['Express 5', express],
  ['Express 4', express4],
])('in %s', (_name, framework) => {
  it.each(['none', 'json', 'text', 'raw', 'urlencoded'])(
    'works behind the body parser %s',
    async (parser) => {
      const target = await startTarget('here');
      const registry = makeRegistry();
      const app = framework();
      if (parser !== 'none')
        app.use(framework[parser](parser === 'urlencoded' ? { extended: true } : { type: '*/*' }));
      app.use('/plain', registry.registrationApi({ secret: SECRET }));
      app.use('/signed', registry.registrationApi({ secret: SECRET, hmac: true }));
      const { url } = await listen(app.use(registry.middleware()));
      for (const name of ['plain', 'signed']) {
        const options = {
          port: target.port,
          secret: SECRET,
          meta: { b: 'é', 1: 1.5 },
          hmac: name === 'signed',
        };
        const { stop } = await announced({ name, url: `${url}/${name}/`, ...options });
        expect((await send(`${url}/${name}/page`)).text).toBe('here');
        await stop();
        expect((await send(`${url}/${name}/page`)).status).toBe(503);
      }
    },
  );
});
