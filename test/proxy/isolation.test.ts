// Many users at once, in front of targets that behave badly. Nobody may get what is another's, lose bytes in silence,
// or have a POST arrive twice.
import { AsyncLocalStorage } from 'node:async_hooks';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import fc from 'fast-check';
import { pinoHttp } from 'pino-http';
import { expect, it, onTestFinished } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { certificate } from '../support/certificate.js';
import { eventually, send } from '../support/client.js';
import { listen, makeProxy } from '../support/servers.js';
import { tally } from '../support/targets.js';
import { settled } from '../support/wire.js';

const USERS = 12;
const bodyOf = (id, size) => Buffer.alloc(size, `<${id}>`);
const replyOf = (id) => `<${id}>`.repeat(300);

/** Reads one request at a time from a socket. A body that it leaves unread is taken for the start of the next. */
function http1Target(serve) {
  return net.createServer(async (socket) => {
    const input = socket.on('error', () => {})[Symbol.asyncIterator]();
    let buffered = Buffer.alloc(0);
    const more = async () => {
      const { value } = await input.next();
      buffered = Buffer.concat([buffered, value]);
    };
    const take = async (length) => {
      while (buffered.length < length) await more();
      const taken = buffered.subarray(0, length);
      buffered = buffered.subarray(length);
      return taken;
    };
    try {
      for (;;) {
        while (!buffered.includes('\r\n\r\n')) await more();
        const text = (await take(buffered.indexOf('\r\n\r\n') + 4)).toString();
        const [, method, path] = /^(GET|POST) (\S+)/.exec(text) ?? [];
        if (!method) return socket.end(`HTTP/1.1 501 Bad\r\nContent-Length: 20\r\n\r\n${text.slice(0, 20)}`);
        await serve({
          method,
          path,
          read: () => take(Number(/content-length: (\d+)/i.exec(text)?.[1] ?? 0)),
          head: (status) => socket.write(`HTTP/1.1 ${status} X\r\nTransfer-Encoding: chunked\r\n\r\n`),
          write: (part) => socket.write(`${part.length.toString(16)}\r\n${part}\r\n`),
          end: () => socket.write('0\r\n\r\n'),
          reset: () => socket.resetAndDestroy(),
          goAway: () => socket.end(),
        });
      }
    } catch {
      socket.destroy();
    }
  });
}

function http2Target(serve) {
  const server = http2
    .createSecureServer(certificate())
    .on('session', (session) => session.on('error', () => {}));
  return server.on('stream', (stream, headers) => {
    const { session } = stream.on('error', () => {});
    // A GOAWAY promises that later streams are not processed.
    if (!session || session.leaving) return;
    session.latest = stream.id;
    const chunks = [];
    stream.on('data', (chunk) => chunks.push(chunk));
    // Node ends a stream that was reset as it does a whole one.
    const whole = new Promise((resolve) =>
      stream.on('end', () => {
        const body = Buffer.concat(chunks);
        if (body.length >= Number(headers['content-length'] ?? 0)) resolve(body);
      }),
    );
    serve({
      method: headers[':method'],
      path: headers[':path'],
      read: () => whole,
      head: (status) => stream.respond({ ':status': status }),
      write: (part) => stream.write(part),
      end: () => stream.end(),
      reset: () => stream.destroy(),
      goAway: () => {
        session.leaving = true;
        session.goaway(http2.constants.NGHTTP2_REFUSED_STREAM, session.latest);
      },
    }).catch(() => {});
  });
}

const answer = (peer, id, status = 200) => (peer.head(status), peer.write(replyOf(id)), peer.end());

const BEHAVIOURS = {
  good: async (peer, id) => (await peer.read(), answer(peer, id)),
  'accepts-early': async (peer, id) => (answer(peer, id, 202), await peer.read()),
  'leaves-unread': async (peer, id) => answer(peer, id, 401),
  unavailable: async (peer, id) => (await peer.read(), answer(peer, id, 503)),
  'resets-at-once': async (peer) => peer.reset(),
  'resets-midway': async (peer, id) => {
    await peer.read();
    peer.head(200);
    peer.write(replyOf(id).slice(0, 99));
    await sleep(2);
    peer.reset();
  },
  slow: async (peer, id) => {
    await sleep(5).then(peer.read);
    peer.head(200);
    for (const part of replyOf(id).match(/.{1,700}/g)) await sleep(3).then(() => peer.write(part));
    peer.end();
  },
  'goes-away': async (peer) => (await peer.read(), peer.goAway()),
};

const request = fc.record({
  size: fc.constantFrom(0, 0, 40, 5000, 300_000),
  behaviour: fc.oneof(fc.constant('good'), fc.constantFrom(...Object.keys(BEHAVIOURS))),
});

async function run(createTarget, options, seed) {
  const [posts, received, contexts] = [[], new Map(), []];
  const serve = async (peer) => {
    const [, behaviour, id] = peer.path.split('/');
    if (peer.method === 'POST') posts.push(id);
    const read = () => peer.read().then((body) => received.set(id, body));
    await BEHAVIOURS[behaviour]({ ...peer, read }, id);
  };
  const targets = [(await listen(createTarget(serve))).url, (await listen(createTarget(serve))).url];

  const storage = new AsyncLocalStorage();
  const note = (path, context = storage.getStore()) => contexts.push([path.split('/')[2], context]);
  const accessLog = { enabled: true, logger: { info: ({ path }) => note(path) } };
  const proxy = makeProxy({ targets, accessLog, ...options });
  for (const event of ['request', 'retry', 'hedge', 'response']) proxy.on(event, (req) => note(req.url));
  proxy.on('error', (_error, req) => note(req.url));
  // Node itself tells the app of a cut connection outside any context.
  const write = (line) => (({ req, id }) => id && note(req.url, id))(JSON.parse(line));
  const app = express()
    .use((req, _res, next) => storage.run(req.url.split('/')[2], next))
    .use(pinoHttp({ mixin: () => ({ id: storage.getStore() }) }, { write }), proxy);
  const { url } = await listen(app);

  const scripts = fc.sample(fc.array(request, { minLength: 20, maxLength: 20 }), { seed, numRuns: USERS });
  const results = [];
  await Promise.all(
    scripts.map(async (script, user) => {
      const agent = new http.Agent({ keepAlive: true });
      onTestFinished(() => agent.destroy());
      for (const [step, { size, behaviour }] of script.entries()) {
        const id = `u${user}-${step}`;
        const sent = size ? { method: 'POST', body: bodyOf(id, size) } : {};
        const reply = await send(`${url}/${behaviour}/${id}`, { agent, ...sent }).catch(() => undefined);
        results.push({ id, size, behaviour, reply });
      }
    }),
  );
  await settled(proxy);
  return { results, posts, received, contexts };
}

describeWith('openssl', 'many users and bad targets', () => {
  const POLICIES = {
    'no policy': {},
    'the preset': { resilience: true },
    'few connections': { failover: true, connections: { max: 2 } },
  };
  const cases = ['HTTP/1.1', 'HTTP/2'].flatMap((protocol) =>
    Object.keys(POLICIES).map((name) => [protocol, name]),
  );

  it.each(cases)('stay apart on %s with %s', async (protocol, name) => {
    const multiplexed = protocol === 'HTTP/2';
    const options = { ...POLICIES[name], http2: multiplexed, tls: { ca: certificate().cert } };
    const seed = Number(process.env.SEED ?? 12);
    const { results, posts, received, contexts } = await run(
      multiplexed ? http2Target : http1Target,
      options,
      seed,
    );

    const fromTarget = results.filter(({ reply }) => reply && !reply.text.startsWith('{"error"'));
    for (const { id, behaviour, reply } of fromTarget)
      expect(reply.text, `${id}, ${behaviour}`).toBe(replyOf(id));
    expect(fromTarget.length).toBeGreaterThan(results.length / 4);
    // On HTTP/1.1 one request's trouble never spreads to another.
    const good = results.filter(({ behaviour }) => behaviour === 'good' && !multiplexed);
    expect(good.filter(({ reply }) => reply?.status !== 200).map(({ id }) => id)).toEqual([]);

    const accepted = fromTarget.filter(
      ({ reply }) => reply.status === 200 || (reply.status === 202 && !multiplexed),
    );
    await eventually(() => expect(accepted.filter(({ id }) => !received.has(id))).toEqual([]));
    for (const { id, size } of results)
      if (received.has(id)) expect(received.get(id).equals(bodyOf(id, size)), id).toBe(true);
    expect(Object.entries(tally(posts)).filter(([, count]) => count > 1)).toEqual([]);
    expect(contexts.length).toBeGreaterThan(3 * results.length);
    expect(contexts.filter(([owner, context]) => owner !== context)).toEqual([]);
  });
});
