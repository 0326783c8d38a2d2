// Targets on Unix sockets, and behind a real outbound proxy.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { handleUpgrades } from 'breakwater';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { describeWith, startProcess, tempFolder } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { eventually, send, sendMany } from '../../support/client.js';
import { freePort, listen, makeProxy, record, startProxy, startTarget } from '../../support/servers.js';

afterEach(() => vi.unstubAllEnvs());

const echo = async (req, res) => res.end(Buffer.concat(await req.toArray()));

async function expectWebSocket(server, options) {
  new WebSocketServer({ server }).on('connection', (peer) => {
    peer.send('hello');
    peer.on('message', (data) => peer.send(data));
  });
  const gateway = await startProxy({ ...options, ws: true });
  handleUpgrades(gateway.server, gateway.proxy);
  const client = new WebSocket(gateway.url);
  onTestFinished(() => client.terminate());
  expect(String((await once(client, 'message'))[0])).toBe('hello');
  const bytes = randomBytes(300_000);
  client.send(bytes);
  expect(bytes.equals((await once(client, 'message'))[0])).toBe(true);
}

async function onSocket(handler) {
  const path = join(tempFolder(), 'app.sock');
  const server = http.createServer(handler);
  await once(server.listen(path), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { path, server };
}

async function tinyproxy(...lines) {
  const [port, file] = [await freePort(), join(tempFolder(), 'tinyproxy.conf')];
  const config = [`Port ${port}`, 'Listen 127.0.0.1', 'Timeout 30', 'BasicAuth user hunter2', ...lines];
  writeFileSync(file, `${config.join('\n')}\n`);
  const { output } = startProcess('tinyproxy', ['-d', '-c', file]);
  await eventually(() => expect(output.stdout).toContain('Accepting connections'));
  return { url: `http://user:hunter2@127.0.0.1:${port}`, log: () => output.stdout };
}

describe('reaching targets', () => {
  describe('a Unix socket', () => {
    it.each([
      ['unix://PATH', ''],
      ['http://unix:PATH', ''],
      ['http://unix:PATH:/base', '/base'],
    ])('is reached, probed and redirected from as %s', async (spelling, base) => {
      const seen = [];
      const { path } = await onSocket((req, res) => {
        seen.push(req.url);
        res.writeHead(201, { location: `http://${req.headers.host}${base}/new` }).end();
      });
      const health = { enabled: true, interval: 50 };
      const { url } = await startProxy({ targets: [spelling.replace('PATH', path)], health });
      expect((await send(`${url}/x?y`)).headers.location).toBe(`${url}/new`);
      await eventually(() => expect(seen).toEqual(expect.arrayContaining([`${base}/x?y`, `${base}/health`])));
    });

    it("is not left to the user's agent", async () => {
      const { path } = await onSocket((_req, res) => res.end('socket'));
      const agent = Object.assign(new http.Agent(), { addRequest: (req) => req.destroy(new Error('used')) });
      const { url } = await startProxy({ targets: [`unix://${path}`], httpProxy: { agent } });
      expect((await send(url)).text).toBe('socket');
      expect(() => makeProxy({ router() {}, outboundProxy: 'env', httpProxy: { agent } })).toThrow(
        /not with httpProxy/,
      );
    });

    it('carries WebSocket', async () => {
      const { path, server } = await onSocket(echo);
      await expectWebSocket(server, { targets: [`unix://${path}`] });
    });
  });

  describeWith(['tinyproxy', 'openssl'], 'an outbound proxy', () => {
    const tls = () => ({ ca: certificate().cert });

    it('is given plain requests and probes, and keeps its credentials', async () => {
      const [via, target] = [await tinyproxy('ConnectPort 1'), await startTarget()];
      const health = { enabled: true, interval: 100 };
      const { url } = await startProxy({ targets: [target.url], outboundProxy: via.url, health });
      const replies = [
        ...(await sendMany(5, `${url}/a?b`)),
        ...(await sendMany(5, url, { method: 'POST', body: 'x' })),
      ];
      expect(replies.map(({ text }) => text)).toEqual(Array(10).fill('ok'));
      await eventually(() =>
        expect(target.seen.map(({ url }) => url)).toEqual(expect.arrayContaining(['/a?b', '/health'])),
      );
      for (const { headers } of target.seen) {
        expect(headers.via).toContain('tinyproxy');
        expect(headers['proxy-authorization']).toBeUndefined();
      }
    });

    it('carries a plain upload of unknown length', async () => {
      const [via, target] = [await tinyproxy(), await listen(echo)];
      const { url } = await startProxy({ targets: [target.url], outboundProxy: via.url, timeout: 4000 });
      const body = randomBytes(300_000);
      const reply = await send(url, { method: 'POST', body, headers: { 'transfer-encoding': 'chunked' } });
      expect([reply.status, reply.body.equals(body)]).toEqual([200, true]);
    });

    it('tunnels for a Host of its own', async () => {
      const [via, target] = [await tinyproxy(), await startTarget()];
      const { url } = await startProxy({
        targets: [target.url],
        outboundProxy: via.url,
        preserveHostHeader: true,
      });
      await send(url, { headers: { host: 'shop.test' } });
      expect(target.seen[0].headers.host).toBe('shop.test');
      expect(target.seen[0].headers['proxy-authorization']).toBeUndefined();
    });

    it.each([false, true])('keeps one TLS tunnel, with http2: %s', async (h2) => {
      const server = h2
        ? http2.createSecureServer(certificate(), echo)
        : https.createServer(certificate(), echo);
      const [via, target] = [await tinyproxy(), await listen(server)];
      const { url, proxy } = await startProxy({
        targets: [target.url],
        outboundProxy: via.url,
        tls: tls(),
        http2: h2,
      });
      const body = randomBytes(2_000_000);
      for (const reply of await sendMany(2, url, { method: 'POST', body }))
        expect(reply.body.equals(body)).toBe(true);
      await eventually(() => expect(via.log().match(/: CONNECT 127/g)).toHaveLength(1));
      await proxy.close();
      await eventually(() => expect(target.sockets.size).toBe(0));
    });

    it("checks the target's certificate", async () => {
      const [via, target] = [await tinyproxy(), await listen(https.createServer(certificate(), echo))];
      const { url } = await startProxy({ targets: [target.url], outboundProxy: via.url });
      expect((await send(url)).json().error).toBe('upstream_unreachable');
    });

    it.each([false, true])('carries WebSocket, with TLS: %s', async (secure) => {
      const via = await tinyproxy();
      const { url, server } = await listen(secure ? https.createServer(certificate()) : http.createServer());
      await expectWebSocket(server, { targets: [url], outboundProxy: via.url, tls: tls() });
      await eventually(() => expect(via.log()).toContain(': CONNECT 127'));
    });

    it('takes a refused CONNECT as not sent, so a POST fails over', async () => {
      const [barred, allowed] = [
        await listen(https.createServer(certificate(), echo)),
        await listen(https.createServer(certificate(), echo)),
      ];
      const via = await tinyproxy(`ConnectPort ${allowed.port}`);
      const { url, proxy } = await startProxy({
        targets: [barred.url, allowed.url],
        outboundProxy: via.url,
        tls: tls(),
        failover: true,
      });
      const retries = record(proxy, 'retry');
      expect((await sendMany(2, url, { method: 'POST', body: 'pay' })).map(({ text }) => text)).toEqual([
        'pay',
        'pay',
      ]);
      expect(retries[0][2].error).toMatchObject({ sent: false, message: expect.stringContaining('403') });
      expect(inspect(retries[0][2])).not.toContain('hunter2');
    });

    it('does not relay a 407', async () => {
      const [via, target] = [await tinyproxy(), await startTarget()];
      const { url, proxy } = await startProxy({
        targets: [target.url],
        outboundProxy: via.url.replace(/\w+:\w+@/, ''),
      });
      expect([(await send(url)).status, target.seen]).toEqual([502, []]);
      expect(proxy.status().targets[target.url].inFlight).toBe(0);
    });

    it.each([(name) => name, (name) => name.toLowerCase()])('follows the environment: %s', async (spell) => {
      const [via, far, near] = [await tinyproxy(), await startTarget(), await startTarget()];
      for (const name of ['http_proxy', 'no_proxy']) vi.stubEnv(name, '');
      vi.stubEnv(spell('HTTP_PROXY'), via.url);
      vi.stubEnv(spell('NO_PROXY'), `127.0.0.1:${near.port}`);
      await sendMany(2, (await startProxy({ targets: [far.url, near.url], outboundProxy: 'env' })).url);
      expect([far, near].map(({ seen }) => 'via' in seen[0].headers)).toEqual([true, false]);
    });
  });

  it('does not go direct when the environment names a proxy that it cannot use', async () => {
    const target = await startTarget();
    for (const name of ['no_proxy', 'NO_PROXY']) vi.stubEnv(name, '');
    vi.stubEnv('http_proxy', 'socks5://127.0.0.1:1');
    const { url } = await startProxy({ targets: [target.url], outboundProxy: 'env' });
    expect([(await send(url)).json().error, target.seen]).toEqual(['upstream_unreachable', []]);
  });
});

it.each(['unix://PATH', 'http://unix:PATH:/'])('refuses %s from discovery', async (spelling) => {
  const { path } = await onSocket(echo);
  const provider = { discover: async () => [spelling.replace('PATH', path)] };
  const proxy = makeProxy({ discovery: { provider } });
  const [error] = await once(proxy, 'discovery-error');
  expect([error.message, proxy.status().targets]).toEqual([expect.stringContaining('not valid'), {}]);
});

it('refuses bad URLs without showing credentials', () => {
  for (const target of ['unix://app.sock', `unix:///${'a'.repeat(200)}`, 'https://unix:/a.sock'])
    expect(() => makeProxy({ targets: [target] })).toThrow(/targets/);
  expect(() => makeProxy({ router() {}, outboundProxy: 'socks5://u:hunter2@127.0.0.1:1' })).toThrow(
    'got "socks5://127.0.0.1:1"',
  );
});
