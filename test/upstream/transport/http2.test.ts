import http2 from 'node:http2';
import https from 'node:https';
import { PassThrough } from 'node:stream';
import { expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { eventually, open, send, sendMany } from '../../support/client.js';
import { gate, listen, startProxy } from '../../support/servers.js';
import { statuses, tally } from '../../support/targets.js';

async function overHttp2(handler, options = {}, serverOptions = {}) {
  const server = http2.createSecureServer({ ...certificate(), ...serverOptions }, handler);
  server.on('stream', (stream) => stream.on('error', () => {}));
  const target = await listen(server);
  return {
    target,
    ...(await startProxy({
      targets: [target.url],
      http2: true,
      tls: { ca: certificate().cert },
      ...options,
    })),
  };
}

describeWith('openssl', 'http2', () => {
  it('speaks HTTP/2, with the target as :authority', async () => {
    const { url, target } = await overHttp2((req, res) => res.end(`${req.httpVersion} ${req.authority}`));
    expect((await send(url)).text).toBe(`2.0 127.0.0.1:${target.port}`);
  });

  it.each([
    [100, 1],
    [4, 3],
  ])(
    'runs POSTs side by side; with %i streams allowed, on %i connections',
    async (maxConcurrentStreams, connections) => {
      const all = gate();
      let arrived = 0;
      const handler = (_req, res) => (++arrived === 12 && all.open(), all.then(() => res.end()));
      const { url, target } = await overHttp2(handler, {}, { settings: { maxConcurrentStreams } });
      const replies = await Promise.all(
        Array.from({ length: 12 }, () => send(url, { method: 'POST', body: 'x' })),
      );
      expect([tally(statuses(replies)), target.sockets.size]).toEqual([{ 200: 12 }, connections]);
    },
  );

  it('falls back to HTTP/1.1', async () => {
    const target = await listen(https.createServer(certificate(), (req, res) => res.end(req.httpVersion)));
    const { url } = await startProxy({ targets: [target.url], http2: true, tls: { ca: certificate().cert } });
    expect((await send(url, { method: 'POST', body: 'x' })).text).toBe('1.1');
  });

  it('checks the certificate', async () => {
    const { url } = await overHttp2((_req, res) => res.end(), { tls: undefined });
    expect((await send(url)).json().error).toBe('upstream_unreachable');
  });

  it('lets streams finish after a GOAWAY, and sends new ones elsewhere', async () => {
    const held = gate();
    const { url, target } = await overHttp2((req, res) => {
      if (req.url !== '/last') return res.end();
      res.write('start ');
      req.stream.session.close();
      held.then(() => res.end('end'));
    });
    const last = await open(`${url}/last`);
    expect(statuses(await sendMany(2, url, { method: 'POST', body: 'x' }))).toEqual([200, 200]);
    held.open();
    expect(String(Buffer.concat(await last.toArray()))).toBe('start end');
    await eventually(() => expect(target.sockets.size).toBe(1));
  });

  it.each([
    ['sends a POST again when its stream is refused', http2.constants.NGHTTP2_REFUSED_STREAM, 200, 2],
    ['does not when it is reset', http2.constants.NGHTTP2_INTERNAL_ERROR, 502, 1],
  ])('%s', async (_, code, status, arrivals) => {
    let arrived = 0;
    const { url } = await overHttp2((req, res) => (arrived++ === 0 ? req.stream.close(code) : res.end()), {
      failover: true,
    });
    expect([(await send(url, { method: 'POST', body: 'pay' })).status, arrived]).toEqual([status, arrivals]);
  });

  it('breaks the response off when the stream is reset mid-body', async () => {
    let request;
    const { url } = await overHttp2((req, res) => ((request = req), res.write('start')));
    const res = await open(url);
    request.stream.destroy(new Error('broken'));
    await expect(res.toArray()).rejects.toThrow();
  });

  it('resets the stream when the client leaves mid-upload, so that the body does not look whole', async () => {
    const [started, closed] = [gate(), gate()];
    const { url, proxy, target } = await overHttp2((req) => {
      req.once('data', started.open);
      req.stream.on('close', () => closed.open(req.stream.rstCode));
    });
    const [body, leave] = [new PassThrough(), new AbortController()];
    body.write('start');
    send(url, { method: 'POST', body, signal: leave.signal }).catch(() => {});
    await started;
    leave.abort();
    expect(await closed).toBe(http2.constants.NGHTTP2_CANCEL);
    expect(proxy.status().targets[target.url]).toMatchObject({ inFlight: 0, failures: 0 });
  });

  it('probes health over it, and closes its connections', async () => {
    const { url, proxy, target } = await overHttp2((_req, res) => res.end(), {
      health: { enabled: true, interval: 20, timeout: 5000 },
    });
    await eventually(() =>
      expect(proxy.status().targets[target.url]).toMatchObject({
        lastCheck: expect.any(String),
        lastError: null,
      }),
    );
    await send(url);
    await proxy.close();
    await eventually(() => expect(target.sockets.size).toBe(0));
  });
});
