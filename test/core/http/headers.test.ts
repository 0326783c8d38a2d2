import { describe, expect, it } from 'vitest';
import { send, sendRaw } from '../../support/client.js';
import { EXPRESSES, HOSTS, mountProxy, step } from '../../support/hosts.js';
import { startProxy, startTarget } from '../../support/servers.js';
import { head, startRawTarget } from '../../support/wire.js';

describe.each(HOSTS)('on $host', ({ create }) => {
  it('drops hop-by-hop headers both ways', async () => {
    const hops = ['Keep-Alive: timeout=77', 'Proxy-Connection: x', 'Trailer: x', 'Upgrade: h2c', 'X-Hop: 1'];
    const lines = [...hops, 'Connection: close, X-Hop', 'Proxy-Authenticate: Basic', 'X-End: 1'];
    const target = await startRawTarget(
      `HTTP/1.1 200 OK\r\n${lines.join('\r\n')}\r\nContent-Length: 0\r\n\r\n`,
    );
    const { port, prefix } = await mountProxy(create, { targets: [target.url] });
    const reply = await sendRaw(port, head(`GET ${prefix}/`, ...lines, 'TE: gzip', 'Proxy-Authorization: x'));
    for (const message of [reply, target.heads[0]]) {
      expect(message).toMatch(/^x-end: 1/im);
      expect(message).not.toMatch(/timeout=77|proxy-|trailer|gzip|upgrade|x-hop/i);
    }
  });

  it('does not let Connection drop what the app or the gateway added', async () => {
    const target = await startTarget();
    const identify = step((req) => Object.assign(req.headers, { 'x-user': 'guest', 'x-tenant': 'a' }));
    const transform = { request: (req) => void (req.headers['x-hook'] = 'same') };
    const { url } = await mountProxy(create, { targets: [target.url], transform }, identify);
    const connection = 'x-user, x-tenant, x-hook, x-forwarded-for, x-request-id, host, content-length';
    await send(url, {
      method: 'POST',
      body: 'x',
      headers: { connection, 'x-user': 'admin', 'x-hook': 'same' },
    });
    expect(target.seen[0].headers).toMatchObject({
      'x-user': 'guest',
      'x-tenant': 'a',
      'x-hook': 'same',
      'x-forwarded-for': '127.0.0.1',
      'x-request-id': expect.any(String),
      'content-length': '1',
    });
  });

  it("sends middleware's changes to the headers and the URL", async () => {
    const target = await startTarget();
    const change = step((req) => {
      Object.assign(req.headers, {
        'X-Case': 'new',
        'x-number': 5,
        'x-list': ['a', 'b'],
        'x-none': undefined,
      });
      delete req.headers.cookie;
      req.url = req.url.replace('old', 'new');
    });
    const { url } = await mountProxy(create, { targets: [target.url] }, change);
    await send(`${url}/old?a=1`, { headers: { cookie: 'a=1', 'x-case': 'old' } });
    const [{ headers, url: path }] = target.seen;
    expect(headers).toMatchObject({ 'x-case': 'new', 'x-number': '5', 'x-list': 'a, b' });
    expect([path, headers.cookie, headers['x-none']]).toEqual(['/new?a=1', undefined, undefined]);
  });

  it("adds the target's cookies and Vary to those set before", async () => {
    const cookies = ['a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=2'];
    const target = await startTarget((_req, res) =>
      res.writeHead(200, { 'set-cookie': cookies, vary: 'Accept' }).end(),
    );
    const before = step((_req, res) => {
      if (res.cookie) res.cookie('app', '0');
      else res.setHeader('set-cookie', 'app=0; Path=/');
      res.setHeader('vary', 'Origin').setHeader('x-app', 'kept');
    });
    const { headers } = await send((await mountProxy(create, { targets: [target.url] }, before)).url);
    expect(headers).toMatchObject({
      'set-cookie': ['app=0; Path=/', ...cookies],
      vary: 'Origin, Accept',
      'x-app': 'kept',
    });
  });

  it.each(['whole', 'empty', 'silent'])('keeps non-ASCII header bytes with a %s body', async (kind) => {
    const bytes = `${Buffer.from('é名').toString('latin1')}\xff`;
    const lines = `x-name: ${bytes}\r\ncontent-disposition: attachment; filename="${bytes}"\r\n`;
    const target = await startRawTarget((socket) => {
      socket.write(
        `HTTP/1.1 200 OK\r\nContent-Length: ${kind === 'empty' ? 0 : 2}\r\n${lines}\r\n`,
        'latin1',
      );
      if (kind === 'whole') socket.write('ok');
      if (kind === 'silent') setTimeout(() => socket.write('ok'), 20);
    });
    const { port, prefix } = await mountProxy(create, { targets: [target.url] });
    const reply = await sendRaw(port, head(`GET ${prefix}/`, `X-Name: ${bytes}`, 'Connection: close'));
    expect(reply).toContain(lines);
    expect(target.heads[0]).toContain(`X-Name: ${bytes}\r\n`);
  });
});

it('relays empty values, repeated lines and names that objects have', async () => {
  const lines = 'x-empty: \r\nconstructor: a\r\nlink: 1\r\nlink: 2\r\n';
  const target = await startRawTarget(`HTTP/1.1 200 OK\r\n__proto__: x\r\n${lines}Content-Length: 0\r\n\r\n`);
  const { port } = await startProxy({ targets: [target.url] });
  expect(await sendRaw(port, head('GET /', 'X-Empty:', '__proto__: x', 'Connection: close'))).toContain(
    lines,
  );
  expect(target.heads[0]).toContain('X-Empty: \r\n');
});

it.each(['a\r\nx-injected: 1', '名', {}])('gives 500 when middleware sets a header to %j', async (value) => {
  const target = await startTarget();
  const { url, proxy } = await mountProxy(
    undefined,
    { targets: [target.url] },
    step((req) => (req.headers.bad = value)),
  );
  expect([(await send(url)).json().error, target.seen]).toEqual(['internal_error', []]);
  expect(proxy.status().targets[target.url]).toMatchObject({ failures: 0, inFlight: 0 });
});

describe.each(EXPRESSES)('Host on $host', ({ express }) => {
  it.each([
    [{}, undefined],
    [{ preserveHostHeader: true }, 'app.test'],
    [{ transform: { request() {} } }, undefined],
    [{ transform: { request: (req) => void (req.headers.Host = 'hook.test') } }, 'hook.test'],
  ])('with %o', async (options, expected) => {
    const target = await startTarget();
    const rename = step((req) => (req.headers.host = 'app.test'));
    await send((await mountProxy(express, { targets: [target.url], ...options }, rename)).url);
    expect(target.seen[0].headers.host).toBe(expected ?? `127.0.0.1:${target.port}`);
  });
});

describe('X-Request-Id', () => {
  it.each([
    [undefined, /^[\da-f-]{36}$/],
    ['trace-1', /^trace-1$/],
    ['two words', /^[\da-f-]{36}$/],
    ['x'.repeat(201), /^[\da-f-]{36}$/],
  ])('is the same for target and client, given %s', async (given, expected) => {
    const target = await startTarget((_req, res) => res.setHeader('x-request-id', 'of-target').end());
    const { url } = await startProxy({ targets: [target.url] });
    const { headers } = await send(url, { headers: given ? { 'x-request-id': given } : {} });
    expect(headers['x-request-id']).toMatch(expected);
    expect(target.seen[0].headers['x-request-id']).toBe(headers['x-request-id']);
  });

  it("is on the gateway's own errors, and can be turned off", async () => {
    const target = await startTarget();
    const [on, off] = await Promise.all(
      [true, false].map((requestId) => startProxy({ targets: [target.url], requestId })),
    );
    expect((await send(`${on.url}/..`)).headers).toHaveProperty('x-request-id');
    expect((await send(off.url)).headers).not.toHaveProperty('x-request-id');
    expect(target.seen[0].headers).not.toHaveProperty('x-request-id');
  });
});
