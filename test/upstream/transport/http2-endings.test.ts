// The ways in which an HTTP/2 target can end a stream or a session, and what each says about the request and the reply.
import http2 from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { eventually, send } from '../../support/client.js';
import { listen, startProxy } from '../../support/servers.js';

const { NGHTTP2_REFUSED_STREAM, NGHTTP2_INTERNAL_ERROR } = http2.constants;

async function behind(onStream, options = {}) {
  let count = 0;
  const server = http2
    .createSecureServer(certificate())
    .on('session', (session) => session.on('error', () => {}));
  server.on('stream', (stream) =>
    onStream(
      stream.on('error', () => {}),
      ++count,
    ),
  );
  const target = await listen(server);
  const tls = { ca: certificate().cert };
  return {
    target,
    count: () => count,
    ...(await startProxy({ targets: [target.url], http2: true, tls, ...options })),
  };
}

function answer(stream, body = 'ok') {
  stream.respond({ ':status': 200, 'cache-control': 'max-age=60' });
  stream.end(body);
}

describeWith('openssl', 'an HTTP/2 target', () => {
  it('gets a POST once when a GOAWAY with REFUSED_STREAM covers it', async () => {
    const { url, count } = await behind(
      (stream, number) =>
        number === 1 ? stream.session.goaway(NGHTTP2_REFUSED_STREAM, stream.id) : answer(stream),
      { failover: true },
    );
    expect([(await send(url, { method: 'POST', body: 'pay' })).status, count()]).toEqual([502, 1]);
  });

  it('gets a POST again that its GOAWAY leaves out', async () => {
    const { url } = await behind((stream, number) =>
      number === 2 ? stream.session.goaway(NGHTTP2_INTERNAL_ERROR, 1) : answer(stream),
    );
    await send(url);
    expect((await send(url, { method: 'POST', body: 'pay' })).status).toBe(200);
  });

  it.each([
    ['its stream', (stream) => stream.destroy()],
    ['its session', (stream) => stream.session.destroy()],
  ])('has its reply cut, and not stored, when it destroys %s in mid-body', async (_name, destroy) => {
    const { url } = await behind(
      (stream, number) => {
        if (number > 1) return answer(stream, 'whole');
        stream.respond({ ':status': 200, 'cache-control': 'max-age=60' });
        stream.write('half', () => setTimeout(() => destroy(stream), 30));
      },
      { cache: true },
    );
    await expect(send(url)).rejects.toThrow();
    expect((await send(url)).text).toBe('whole');
  });

  it.each([
    ['closes its session', (session) => session.close()],
    ['destroys its session', (session) => session.destroy()],
    ['fails its session', (session) => session.destroy(new Error('broken'))],
  ])('has a whole reply relayed when it %s while a hook runs', async (_name, end) => {
    const body = 'x'.repeat(200_000);
    let ended = false;
    const responseHeaders = () => eventually(() => expect(ended).toBe(true)).then(() => sleep(100));
    const { url } = await behind(
      (stream) => {
        const { session } = stream.resume();
        stream.on('close', () => setTimeout(() => ((ended = true), end(session)), 50));
        answer(stream, body);
      },
      { transform: { responseHeaders } },
    );
    expect((await send(url)).text).toBe(body);
  });
});

describeWith('openssl', 'an HTTP/2 target that ends each session after three requests', () => {
  it.each([{}, { max: 1 }])('gets each POST of a burst once (connections: %o)', async (connections) => {
    const LAST_STREAM = 5;
    let taken = 0;
    const { url } = await behind(
      (stream) => {
        if (stream.id > LAST_STREAM) return;
        if (stream.id === LAST_STREAM) stream.session.goaway(0, LAST_STREAM);
        taken++;
        stream.resume().on('end', () => answer(stream));
      },
      { connections },
    );
    const burst = Array.from({ length: 20 }, () => send(url, { method: 'POST', body: 'pay' }));
    expect((await Promise.all(burst)).map(({ status }) => status)).toEqual(Array(20).fill(200));
    expect(taken).toBe(20);
  });
});
