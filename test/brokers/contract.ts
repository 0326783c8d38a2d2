// What every broker must do, tested with a gateway and a service together. Each driver's tests run it on a real server.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { createBrokerService } from 'breakwater';
import { describe, expect, it, onTestFinished } from 'vitest';
import { eventually, open, send } from '../support/client.js';
import { gate, startProxy, startTarget } from '../support/servers.js';

const USUAL = {
  /** A job's 202 has a `Location`. */
  results: false,
  /** A job with a known `Idempotency-Key` is not stored again. */
  idempotency: false,
  /** `Last-Event-ID` resumes. */
  history: false,
  /** A body that is not JSON is carried as it is. Without this, it gets 400. */
  binary: true,
  /** The server's limit for a message. */
  maxBodyBytes: 2 ** 20,
};

export const post = (url, data?, headers = {}) =>
  send(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(data),
  });

const parseEvents = (text) =>
  text
    .split('\n\n')
    .slice(0, -1)
    .map((block) => Object.fromEntries([...block.matchAll(/^(\w+): ?(.*)$/gm)].map((line) => line.slice(1))))
    .filter((fields) => 'data' in fields);

/** A client of server-sent events. */
export async function follow(url, headers = {}) {
  const res = await open(url, { headers: { accept: 'text/event-stream', ...headers } });
  onTestFinished(() => void res.destroy());
  let text = '';
  res.setEncoding('utf8').on('data', (chunk) => (text += chunk));
  res.on('error', () => {});
  return { res, events: () => parseEvents(text) };
}

/** Services and gateways under names that no other test has. */
export function brokerScene(url) {
  const name = `t${randomBytes(6).toString('hex')}`;
  const events = `${name}-events`;
  const failures = [];
  return {
    name,
    failures,
    async service(options = {}) {
      const service = await createBrokerService({ name, url, events, ...options });
      onTestFinished(() => service.close({ timeout: 2000 }));
      await service.on('error', (error) => failures.push(error));
      return service;
    },
    async gateway(broker: Record<string, unknown> = {}, options = {}) {
      const gateway = await startProxy({
        targets: [url],
        broker: { name: broker.mode === 'events' ? events : name, ...broker },
        ...options,
      });
      await gateway.proxy.ready();
      return gateway;
    },
  };
}

/** A handler that waits until the test lets it go. */
function held() {
  const [release, seen] = [gate(), []];
  onTestFinished(() => release.open());
  const handler = async (data) => {
    seen.push(data);
    await release;
    return data;
  };
  return { handler, seen, release: () => release.open() };
}

const refusal = (status, message) => Object.assign(new Error(message), { status });

/** `url` may be a function, for a server that starts in `beforeAll`. */
export function describeBrokerContract(title, { url, capabilities = {} }) {
  const can = { ...USUAL, ...capabilities };
  const scene = () => brokerScene(typeof url === 'function' ? url() : url);

  /** A gateway, and one service with these handlers. */
  async function start(handlers, { mode = 'request', service = {}, broker = {}, proxy = {} } = {}) {
    const stage = scene();
    const worker = await stage.service({ mode, ...service });
    for (const [name, handler] of Object.entries(handlers)) await worker.handle(name, handler);
    return { ...stage, worker, ...(await stage.gateway({ mode, ...broker }, proxy)) };
  }

  describe(`${title}: calls`, () => {
    it('gives each caller its own answer', async () => {
      const { url } = await start({ 'math.sum': async ([a, b]) => sleep(a % 5, a + b) });
      const numbers = [...Array(20).keys()];
      const replies = await Promise.all(numbers.map((n) => post(`${url}/math/sum`, [n, 100])));
      expect(replies.map((reply) => [reply.status, reply.json()])).toEqual(
        numbers.map((n) => [200, n + 100]),
      );
      expect(replies[0].headers['content-type']).toMatch(/^application\/json/);
    });

    it('answers null for a handler that returns nothing', async () => {
      const { url } = await start({ ping: () => {} });
      expect(await post(`${url}/ping`, {})).toMatchObject({ status: 200, text: 'null' });
    });

    it('gives a read its query', async () => {
      const { url } = await start({ find: (query) => query }, { broker: { reads: ['find'] } });
      expect((await send(`${url}/find?colour=red`)).json()).toEqual({ colour: 'red' });
    });

    it(can.binary ? 'carries bytes as they are' : 'refuses a body that is not JSON', async () => {
      const { url } = await start({ echo: (data) => data });
      const body = Buffer.from([0, 255, 13, 10, 200]);
      const headers = { 'content-type': 'application/octet-stream' };
      const reply = await send(`${url}/echo`, { method: 'POST', headers, body });
      expect(reply).toMatchObject(can.binary ? { status: 200, body } : { status: 400 });
    });

    it('relays a 4xx with its text, and hides the text of any other error', async () => {
      const { url, failures } = await start({
        refuse: () => Promise.reject(refusal(422, 'No such colour')),
        crash: () => Promise.reject(refusal(503, 'password=hunter2')),
      });
      const [refused, crashed] = [await post(`${url}/refuse`, {}), await post(`${url}/crash`, {})];
      expect([refused.status, crashed.status]).toEqual([422, 500]);
      expect(refused.text).toContain('No such colour');
      expect(crashed.text + crashed.rawHeaders.join()).not.toContain('hunter2');
      expect(failures.map(({ message }) => message)).toEqual(['password=hunter2']);
    });

    it('answers 404 for an operation that has no handler', async () => {
      const { url } = await start({ known: () => 1 });
      expect((await post(`${url}/other`, {})).status).toBe(404);
    });

    it('answers 503 without a worker, and recovers when one starts', async () => {
      const stage = scene();
      const { url } = await stage.gateway({}, { timeout: 60_000 });
      expect((await post(`${url}/echo`, 'early')).status).toBe(503);
      const seen = [];
      await (await stage.service()).handle('echo', (data) => seen.push(data));
      await eventually(async () => expect((await post(`${url}/echo`, 'late')).status).toBe(200));
      expect(seen).toEqual(['late']);
    });

    it('never runs a call that timed out while it waited', async () => {
      const { handler, seen, release } = held();
      const { url, gateway } = await start({ work: handler }, { service: { concurrency: 1 } });
      const first = post(`${url}/work`, 'first');
      await eventually(() => expect(seen).toEqual(['first']));
      const hasty = await gateway({}, { timeout: 200 });
      expect((await post(`${hasty.url}/work`, 'withdrawn')).status).toBe(504);
      await sleep(50);
      release();
      await first;
      await post(`${url}/work`, 'last');
      expect(seen).toEqual(['first', 'last']);
    });

    it('aborts the signal at the deadline', async () => {
      const aborted = gate();
      const wait = (_, { signal }) => {
        signal.addEventListener('abort', () => aborted.open(signal.reason.name));
        return aborted.then(() => sleep(200));
      };
      const { url } = await start({ wait }, { proxy: { timeout: 700 } });
      expect((await post(`${url}/wait`, {})).status).toBe(504);
      expect(await aborted).toBe('TimeoutError');
    });

    it('sends progress to a caller that takes events, and only the result to others', async () => {
      const count = async (_, { progress }) => {
        for (const done of [1, 2]) await sleep(20, progress({ done }));
        return 'finished';
      };
      const { url } = await start({ count });
      const { text } = await post(`${url}/count`, {}, { accept: 'text/event-stream' });
      expect(parseEvents(text).map(({ event, data }) => [event, JSON.parse(data)])).toEqual([
        ['progress', { done: 1 }],
        ['progress', { done: 2 }],
        ['result', 'finished'],
      ]);
      expect((await post(`${url}/count`, {})).json()).toBe('finished');
    });

    it('shares calls among instances, and runs each once', async () => {
      const seen = [];
      const work = (instance) => (data) => sleep(10, seen.push([instance, data]));
      const { url, service } = await start({ work: work('a') }, { service: { concurrency: 1 } });
      await (await service({ concurrency: 1 })).handle('work', work('b'));
      await Promise.all([...Array(30).keys()].map((n) => post(`${url}/work`, n)));
      expect(seen.map(([, n]) => n).sort((a, b) => a - b)).toEqual([...Array(30).keys()]);
      expect(new Set(seen.map(([instance]) => instance)).size).toBe(2);
    });

    it('runs no more than `concurrency` at a time', async () => {
      const { handler, seen, release } = held();
      const { url } = await start({ work: handler }, { service: { concurrency: 2 } });
      const replies = Promise.all([1, 2, 3, 4].map((n) => post(`${url}/work`, n)));
      await eventually(() => expect(seen).toHaveLength(2));
      await sleep(100);
      expect(seen).toHaveLength(2);
      release();
      expect((await replies).map((reply) => reply.json())).toEqual([1, 2, 3, 4]);
    });

    it('answers what it has taken before it closes', async () => {
      const { handler, seen, release } = held();
      const { url, worker } = await start({ work: handler });
      const reply = post(`${url}/work`, 7);
      await eventually(() => expect(seen).toEqual([7]));
      const closed = worker.close();
      expect(await Promise.race([closed, sleep(100, 'draining')])).toBe('draining');
      release();
      await closed;
      expect((await reply).json()).toBe(7);
    });

    it("carries the request id and trace context, and not a client's own wire headers", async () => {
      const { url } = await start({ show: (_, { headers, id }) => ({ headers, id }) });
      const trace = '0af7651916cd43dd8448eb211c80319c';
      const reply = await post(`${url}/show`, 1, {
        'x-request-id': 'request-7',
        traceparent: `00-${trace}-b7ad6b7169203331-01`,
        'breakwater-id': 'chosen',
        'breakwater-version': '99',
      });
      const { headers, id } = reply.json();
      expect(headers).toMatchObject({ 'x-request-id': 'request-7', 'breakwater-version': '1' });
      expect(headers.traceparent).toContain(trace);
      expect(id).not.toBe('chosen');
    });

    it('answers 413 for a body over the limit, and goes on working', async () => {
      const { url } = await start({ size: (text) => text.length });
      expect(
        (await post(`${url}/size`, 'x'.repeat(can.maxBodyBytes + 1), { connection: 'keep-alive' })).status,
      ).toBe(413);
      await eventually(async () => expect((await post(`${url}/size`, 'abc')).json()).toBe(3));
    });

    it('answers 400 for a path that is no operation', async () => {
      const { url } = await start({ 'a.b': () => 'ran' });
      for (const path of ['a.b', 'a/*', 'a/%3E', 'a%20b', 'a%0D%0Ab', 'a/%23', 'x'.repeat(5000)]) {
        expect([path, (await post(`${url}/${path}`, {})).status]).toEqual([path, 400]);
      }
      expect((await post(`${url}/a/b`, {})).json()).toBe('ran');
    });

    it('posts an operation without a handler to `forwardTo`', async () => {
      const target = await startTarget((_, res) => {
        res.writeHead(200, { 'content-type': 'application/json' }).end('{"from":"http"}');
      });
      const { url } = await start({ own: () => 'own' }, { service: { forwardTo: `${target.url}/base` } });
      expect((await post(`${url}/own`, {})).json()).toBe('own');
      expect((await post(`${url}/a/b`, [1])).json()).toEqual({ from: 'http' });
      expect(target.seen).toMatchObject([{ method: 'POST', url: '/base/a/b', body: Buffer.from('[1]') }]);
    });
  });

  describe(`${title}: jobs`, () => {
    const mode = 'queue';
    const statusOf = async (url, reply) => (await send(new URL(reply.headers.location, url).href)).json();

    it('answers 202 before the job is done', async () => {
      const { handler, seen } = held();
      const { url } = await start({ work: handler }, { mode });
      const reply = await post(`${url}/work`, { n: 1 });
      expect([reply.status, reply.json()]).toMatchObject([202, { id: expect.any(String) }]);
      expect('location' in reply.headers).toBe(can.results);
      await eventually(() => expect(seen).toEqual([{ n: 1 }]));
    });

    it('keeps jobs while no worker runs, also for a handler that is added second', async () => {
      const { url, worker, service } = await start({ work: () => {} }, { mode });
      await worker.close();
      expect((await post(`${url}/work`, 'kept')).status).toBe(202);
      const [later, seen] = [await service({ mode, attempts: 1 }), []];
      await later.handle('other', () => {});
      await sleep(50);
      await later.handle('work', (data) => seen.push(data));
      await eventually(() => expect(seen).toEqual(['kept']));
    });

    it('tries a job again, and sets it aside after `attempts` or a 4xx', async () => {
      const tries = { flaky: [], broken: [], refused: [] };
      const work = (kind, { attempt }) => {
        tries[kind].push(attempt);
        if (kind === 'refused') throw refusal(400, 'Never');
        if (kind === 'broken' || attempt === 1) throw new Error('password=hunter2');
      };
      const { url } = await start({ work }, { mode, service: { attempts: 2 } });
      const replies = await Promise.all(Object.keys(tries).map((kind) => post(`${url}/work`, kind)));
      const expected = { flaky: [1, 2], broken: [1, 2], refused: [1] };
      await eventually(() => expect(tries).toEqual(expected));
      await sleep(400);
      expect(tries).toEqual(expected);
      if (!can.results) return;
      const statuses = await Promise.all(replies.map((reply) => statusOf(url, reply)));
      expect(statuses.map(({ state }) => state)).toEqual(['completed', 'failed', 'failed']);
      expect(JSON.stringify(statuses)).not.toContain('hunter2');
    });

    it.runIf(can.idempotency)('runs a job once for one Idempotency-Key', async () => {
      const seen = [];
      const { url } = await start({ pay: (data) => seen.push(data) }, { mode, service: { concurrency: 1 } });
      const pay = async (key) => (await post(`${url}/pay`, key, { 'idempotency-key': `"${key}"` })).json().id;
      const [first, repeat, other] = [await pay('a'), await pay('a'), await pay('b')];
      expect(repeat).toBe(first);
      expect(other).not.toBe(first);
      await eventually(() => expect(seen).toEqual(['a', 'b']));
    });

    it.runIf(can.results)('gives progress and the result at Location', async () => {
      const { handler, release } = held();
      const work = (data, { progress }) => (progress({ done: 1 }), handler(data));
      const { url } = await start({ work }, { mode });
      const reply = await post(`${url}/work`, { n: 5 });
      const reaches = (status) =>
        eventually(async () => expect(await statusOf(url, reply)).toMatchObject(status));
      await reaches({ state: 'active', progress: { done: 1 } });
      release();
      await reaches({ state: 'completed', result: { n: 5 } });
      const unknown = reply.headers.location.replace(/.$/, (last) => (last === 'a' ? 'b' : 'a'));
      expect((await send(new URL(unknown, url).href)).status).toBe(404);
    });
  });

  describe(`${title}: events`, () => {
    const mode = 'events';

    async function listener(stage, service, pattern, options?) {
      const [instance, seen] = [await stage.service({ name: `${stage.name}-${service}` }), []];
      await instance.on(pattern, (data) => seen.push(data), options);
      return { instance, seen };
    }

    it('gives each service an event once, and every instance that asks', async () => {
      const stage = scene();
      const mail = [await listener(stage, 'mail', 'orders.*'), await listener(stage, 'mail', 'orders.*')];
      const audit = await listener(stage, 'audit', 'orders.>');
      const cache = () => listener(stage, 'cache', 'orders.*', { everyInstance: true });
      const caches = [await cache(), await cache()];
      const { url } = await stage.gateway({ mode });
      for (const [n, path] of ['users/new', 'orders/eu/paid', 'orders/new', 'orders/paid'].entries()) {
        expect((await post(`${url}/${path}`, n)).status).toBe(202);
      }
      await eventually(() => {
        expect(mail.flatMap(({ seen }) => seen).sort()).toEqual([2, 3]);
        expect(audit.seen.toSorted()).toEqual([1, 2, 3]);
        for (const { seen } of caches) expect(seen).toEqual([2, 3]);
      });
    });

    it('keeps durable events while no instance runs', async () => {
      const stage = scene();
      await (await listener(stage, 'mail', 'orders.*', { durable: true })).instance.close();
      await (await stage.service()).emit('orders.new', 'kept');
      const { seen } = await listener(stage, 'mail', 'orders.*', { durable: true });
      await eventually(() => expect(seen).toEqual(['kept']));
    });

    it('delivers a durable event again if its handler throws', async () => {
      const [service, ids] = [await scene().service(), []];
      const flaky = (_, { id }) => ids.push(id) === 1 && Promise.reject(new Error('Not yet'));
      await service.on('orders.new', flaky, { durable: true });
      await service.emit('orders.new', 1);
      await eventually(() => expect(ids).toEqual([expect.any(String), ids[0]]));
    });

    it('links the messages of a chain', async () => {
      const chain = [];
      const step = (next?) => (data, message) => {
        chain.push(message);
        return next && message.emit(next, data);
      };
      const { url, worker } = await start({ order: step('ordered') });
      await worker.on('ordered', step('shipped'));
      await worker.on('shipped', step());
      await post(`${url}/order`, 1, { 'x-request-id': 'request-8' });
      await eventually(() => expect(chain.map(({ name }) => name)).toEqual(['order', 'ordered', 'shipped']));
      expect(chain.map(({ parentId }) => parentId)).toEqual([undefined, chain[0].id, chain[1].id]);
      expect(new Set(chain.map(({ id }) => id)).size).toBe(3);
      expect(new Set(chain.map(({ correlationId }) => correlationId)).size).toBe(1);
      expect(chain[2].headers['x-request-id']).toBe('request-8');
    });

    async function startStream() {
      const stage = scene();
      const service = await stage.service();
      // On some brokers, it is a durable listener that makes the history.
      await service.on('orders.>', () => {}, { durable: true });
      const { url } = await stage.gateway({ mode, subscribe: ['orders.*'] });
      return { service, stream: `${url}/orders/*` };
    }

    it('sends events to every client that follows them', async () => {
      const { service, stream } = await startStream();
      const clients = [await follow(stream), await follow(stream)];
      await service.emit('users.new', 0);
      await service.emit('orders.new', { n: 1 });
      for (const { res, events } of clients) {
        expect(res.headers['content-type']).toMatch(/^text\/event-stream/);
        await eventually(() => expect(events()).toMatchObject([{ event: 'orders.new', data: '{"n":1}' }]));
      }
    });

    it.runIf(can.history)('resumes after Last-Event-ID', async () => {
      const { service, stream } = await startStream();
      const first = await follow(stream);
      await service.emit('orders.new', 1);
      await eventually(() => expect(first.events()).toHaveLength(1));
      first.res.destroy();
      for (const n of [2, 3]) await service.emit('orders.new', n);
      const second = await follow(stream, { 'last-event-id': first.events()[0].id });
      await service.emit('orders.new', 4);
      await eventually(() => expect(second.events().map(({ data }) => data)).toEqual(['2', '3', '4']));
    });
  });
}
