import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { eventually, send } from '../../support/client.js';
import { listen, makeRegistry, record } from '../../support/servers.js';
import { hangUp, startTargets, stayQuiet, tally, urls } from '../../support/targets.js';

const ANSWERS = {
  ok: (_req, res, id) => res.end(id),
  slow: (_req, res, id) => setTimeout(() => res.end(id), 25),
  busy: (_req, res, id) => res.writeHead(503).end(id),
  large: (_req, res) => res.writeHead(503).end(Buffer.alloc(500_000)),
  silent: stayQuiet,
  reset: hangUp,
  cut: (req, res) => res.write('start', () => hangUp(req)),
  stall: (_req, res) => res.write('start'),
};

const step = fc.record({
  method: fc.constantFrom('GET', 'GET', 'PUT', 'POST'),
  size: fc.constantFrom(10, 150_000),
  // What the targets do with this request's first, second and later attempts.
  answers: fc.array(fc.constantFrom(...Object.keys(ANSWERS)), { maxLength: 3 }),
  leaveAfter: fc.option(fc.nat(30), { freq: 2 }),
  change: fc.option(fc.record({ pool: fc.subarray([0, 1, 2]), update: fc.boolean() }), { freq: 2 }),
});

it(
  'answers each request once and returns every count to zero, whatever happens at once',
  { timeout: 120_000 },
  async () => {
    const targets = await startTargets('a', 'b', 'c');
    const plans = new Map();
    for (const target of targets) {
      target.answer = (req, res) => ANSWERS[plans.get(req.url).shift() ?? 'ok'](req, res, req.url);
    }
    const registry = makeRegistry();
    const { url } = await listen(registry.middleware());
    const options = (run) => ({
      targets: urls(targets),
      resilience: true,
      timeout: 200,
      idleTimeout: 100,
      connectTimeout: 1000 + run,
      hedging: { delay: 5, ratio: 1 },
      failover: { attemptTimeout: 60 },
      circuitBreaker: { failureThreshold: 2, resetTimeout: 20 },
      concurrency: { enabled: true, max: 8, queue: 8, queueTimeout: 50 },
    });
    let runs = 0;

    const property = fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 30 }), async (steps) => {
      const id = `chaos${runs++}`;
      const proxy = registry.register(id, options(0));
      const responses = record(proxy, 'response');
      const errors = record(proxy, 'error');
      const outcomes = [];
      for (const [index, { method, size, answers, leaveAfter, change }] of steps.entries()) {
        const path = `/${id}-${index}`;
        plans.set(path, [...answers]);
        const signal = leaveAfter === null ? undefined : AbortSignal.timeout(leaveAfter);
        const body = method === 'GET' ? undefined : Buffer.alloc(size);
        outcomes.push(
          send(`${url}/${id}${path}`, { method, body, signal }).then(
            (reply) => ({ path, reply }),
            () => ({ path }),
          ),
        );
        if (change?.update) registry.update(id, options(index));
        else if (change) proxy.setTargets(change.pool.map((at) => targets[at].url));
        await sleep(index % 3);
      }

      const answered = (await Promise.all(outcomes)).filter(({ reply }) => reply);
      for (const { path, reply } of answered) if (reply.status === 200) expect(reply.text).toBe(path);
      await eventually(() =>
        expect(proxy.status()).toMatchObject({ inFlight: 0, concurrency: { active: 0, queued: 0 } }),
      );
      const { counters, targets: states } = proxy.status();
      expect(Object.values(states).filter(({ inFlight }) => inFlight !== 0)).toEqual([]);
      expect([counters.inFlight, counters.requests]).toEqual([0, responses.length]);
      const reported = tally(responses.map(([req]) => req.url));
      for (const { path } of answered) expect(reported[path]).toBe(1);
      expect(errors.filter(([error]) => error.status === 500)).toEqual([]);

      const seen = targets.flatMap((target) => target.seen.splice(0));
      const posts = tally(seen.filter(({ method }) => method === 'POST').map(({ url }) => url));
      expect(Object.values(posts).filter((count) => count > 1)).toEqual([]);
      expect(
        seen.filter(({ method, body }) => method !== 'GET' && ![10, 150_000].includes(body.length)),
      ).toEqual([]);
      await registry.unregister(id);
      await eventually(() => expect(targets.map(({ sockets }) => sockets.size)).toEqual([0, 0, 0]));
    });
    await fc.assert(property, { seed: 5, numRuns: 20, endOnFailure: true });
  },
);
