import dns from 'node:dns';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { eventually, send, sendMany } from '../../support/client.js';
import { gate, listen, startProxy, startTarget } from '../../support/servers.js';
import { statuses, texts } from '../../support/targets.js';
import { settled } from '../../support/wire.js';

const PROTOCOLS = {
  'HTTP/1.1': (handler) => https.createServer(certificate(), handler),
  'HTTP/2': (handler) =>
    http2.createSecureServer({ ...certificate(), settings: { maxConcurrentStreams: 1 } }, handler),
};

describeWith('openssl', 'connections', () => {
  const start = async (protocol, connections, wait?, options = {}) => {
    const server = PROTOCOLS[protocol](async (req, res) => {
      await wait;
      res.end(String(req.socket.remotePort));
    });
    const target = await listen(server);
    const tls = { ca: certificate().cert };
    const proxy = await startProxy({
      targets: [target.url],
      http2: protocol === 'HTTP/2',
      tls,
      connections,
      ...options,
    });
    return { target, ...proxy };
  };
  const distinct = (replies) => new Set(texts(replies)).size;
  const each = it.each(Object.keys(PROTOCOLS));

  each('are used once with keepAlive: false, on %s', async (protocol) => {
    const { url, target } = await start(protocol, { keepAlive: false });
    expect(distinct(await sendMany(3, url))).toBe(3);
    await eventually(() => expect(target.sockets.size).toBe(0));
  });

  each('never pass `max`, and the requests that wait are served, on %s', async (protocol) => {
    const hold = gate();
    const { url, proxy } = await start(protocol, { max: 2 }, hold);
    const pending = Array.from({ length: 8 }, () => send(url));
    await eventually(() => expect(proxy.status().inFlight).toBe(8));
    hold.open();
    const replies = await Promise.all(pending);
    expect(statuses(replies)).toEqual(Array(8).fill(200));
    expect(distinct(replies)).toBeLessThanOrEqual(2);
  });

  each('end after `maxAge`, but never under a request, on %s', async (protocol) => {
    const hold = gate();
    const { url } = await start(protocol, { maxAge: 50 }, hold);
    const first = send(url);
    await sleep(300);
    hold.open();
    const replies = [await first, await sleep(60).then(() => send(url))];
    expect([statuses(replies), distinct(replies)]).toEqual([[200, 200], 2]);
  });

  it('resume the TLS session of an earlier one', async () => {
    const server = https.createServer(certificate(), (req, res) =>
      res.end(String(req.socket.isSessionReused())),
    );
    const targets = [(await listen(server)).url];
    const { url } = await startProxy({
      targets,
      tls: { ca: certificate().cert },
      connections: { keepAlive: false },
    });
    expect(texts(await sendMany(3, url))).toEqual(['false', 'true', 'true']);
  });

  it.each(['TLSv1.2', 'TLSv1.3'])('never resume a %s session whose name was wrong', async (maxVersion) => {
    const server = https.createServer({ ...certificate(), maxVersion }, (_req, res) => res.end());
    const targets = [(await listen(server)).url];
    const { url } = await startProxy({ targets, tls: { ca: certificate().cert, servername: 'other.test' } });
    expect(statuses(await sendMany(3, url))).toEqual([502, 502, 502]);
  });
});

it('gives 504 to a request that waits for a connection past `timeout`, and does not blame the target', async () => {
  const target = await startTarget((_req, res) => res.write('endless'));
  const { url, proxy } = await startProxy({ targets: [target.url], connections: { max: 1 }, timeout: 500 });
  const holder = http.get(url).on('error', () => {});
  await eventually(() => expect(target.seen).toHaveLength(1));
  expect((await send(url, { method: 'POST' })).status).toBe(504);
  holder.destroy();
  expect([(await settled(proxy)).failures, target.seen.length]).toEqual([0, 1]);
});

it("follows a change of the target's address under steady traffic", async () => {
  const old = await startTarget('old');
  await startTarget('new', { host: '127.0.0.2', port: old.port });
  let address = '127.0.0.1';
  const { lookup } = dns;
  const spy = vi.spyOn(dns, 'lookup').mockImplementation((_name, ...rest) => lookup(address, ...rest));
  onTestFinished(() => spy.mockRestore());
  const { url } = await startProxy({
    targets: [`http://moving.test:${old.port}`],
    connections: { maxAge: 200 },
  });
  expect((await send(url)).text).toBe('old');
  address = '127.0.0.2';
  await eventually(async () => expect((await send(url)).text).toBe('new'));
});
