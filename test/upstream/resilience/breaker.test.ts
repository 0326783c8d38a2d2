import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { closedCircuit, judge } from '../../../src/upstream/resilience/circuit.js';
import { eventually, open, send, sendMany } from '../../support/client.js';
import { gate, record, startProxy } from '../../support/servers.js';
import { startTargets, statuses, stayQuiet, texts, urls } from '../../support/targets.js';

async function guarded(circuitBreaker, names = ['a'], more = {}) {
  const targets = await startTargets(...names);
  const started = await startProxy({
    targets: urls(targets),
    circuitBreaker: { enabled: true, ...circuitBreaker },
    ...more,
  });
  const [a] = targets;
  return { ...started, a, circuit: () => started.proxy.status().targets[a.url].circuit };
}

it('opens one target after failures in a row, and leaves the others serving', async () => {
  const { url, proxy, serviceId, a } = await guarded({ failureThreshold: 2 }, ['a', 'b']);
  const opened = record(proxy, 'circuit-open');
  a.status = 500;
  expect(texts(await sendMany(7, url)).join('')).toBe('ababbbb');
  expect(opened).toEqual([[serviceId, a.url]]);
  expect(proxy.status().status).toBe('degraded');
});

it('answers 503 with Retry-After when every circuit is open', async () => {
  const { url, a } = await guarded({});
  a.status = 500;
  const replies = await sendMany(6, url);
  expect(statuses(replies)).toEqual([500, 500, 500, 500, 500, 503]);
  expect(replies[5].json().error).toBe('circuit_open');
  expect(Number(replies[5].headers['retry-after'])).toBeGreaterThan(20);
});

it('sends the fallback instead', async () => {
  const fallbackResponse = { status: 200, headers: { 'X-Fallback': 'yes' }, body: { users: [] } };
  const { url, a } = await guarded({ failureThreshold: 1, fallbackResponse });
  await a.stop();
  const [failed, fallback] = await sendMany(2, url);
  expect([failed.status, fallback.status, fallback.headers['x-fallback']]).toEqual([502, 200, 'yes']);
  expect(fallback.json()).toEqual({ users: [] });
});

it('with lastResort still sends each request, once', async () => {
  const { url, a, circuit } = await guarded({ failureThreshold: 1, lastResort: true }, ['a'], {
    failover: { enabled: true, retryDelay: 0 },
  });
  a.status = 503;
  await send(url);
  a.seen.length = 0;
  expect(texts(await sendMany(3, url))).toEqual(['a', 'a', 'a']);
  expect([a.seen.length, circuit()]).toEqual([3, 'open']);
});

describe('half-open', () => {
  async function halfOpen() {
    const started = await guarded({ failureThreshold: 1, resetTimeout: 30 });
    started.a.status = 500;
    await send(started.url);
    await eventually(() => expect(started.circuit()).toBe('half-open'));
    return started;
  }

  it('lets one probe through at a time, and closes after two good ones', async () => {
    const { url, proxy, a, circuit } = await halfOpen();
    const closed = record(proxy, 'circuit-close');
    const held = gate();
    a.answer = (_req, res) => held.then(() => res.end());
    const probe = send(url);
    await eventually(() => expect(a.seen).toHaveLength(2));
    expect((await send(url)).status).toBe(503);
    held.open();
    await probe;
    expect(circuit()).toBe('half-open');
    await send(url);
    expect([circuit(), closed.length]).toEqual(['closed', 1]);
  });

  it('opens again on a bad probe', async () => {
    const { url, proxy } = await halfOpen();
    const opened = record(proxy, 'circuit-open');
    await send(url);
    expect(opened).toHaveLength(1);
  });

  it("frees the probe's place when its client leaves", async () => {
    const { url, proxy, a } = await halfOpen();
    a.answer = stayQuiet;
    const leave = new AbortController();
    const probe = send(url, { signal: leave.signal }).catch(() => {});
    await eventually(() => expect(a.seen).toHaveLength(2));
    leave.abort();
    await probe;
    await eventually(() => expect(proxy.status().inFlight).toBe(0));
    a.answer = (_req, res) => res.end();
    expect((await send(url)).status).toBe(200);
  });
});

it('ignores a result that began in an earlier state', async () => {
  const { url, a, circuit } = await guarded({ failureThreshold: 1, successThreshold: 1, resetTimeout: 30 });
  const held = gate();
  a.answer = async (req, res) => {
    if (req.url === '/old') await held;
    res.writeHead(req.url === '/good' ? 200 : 500).end();
  };
  const old = send(`${url}/old`);
  await eventually(() => expect(a.seen).toHaveLength(1));
  await send(url);
  await eventually(() => expect(circuit()).toBe('half-open'));
  await send(`${url}/good`);
  held.open();
  expect([(await old).status, circuit()]).toEqual([500, 'closed']);
});

it('does not count 404s, or clients that leave', async () => {
  const { url, proxy, a, circuit } = await guarded({ failureThreshold: 1 });
  a.status = 404;
  await sendMany(3, url);
  a.answer = (_req, res) => res.write('start');
  (await open(url)).destroy();
  await eventually(() => expect(proxy.status().inFlight).toBe(0));
  expect(circuit()).toBe('closed');
});

it('counts bodies that break off, although each began well', async () => {
  const { url, a, circuit } = await guarded({ failureThreshold: 2 });
  a.answer = (req, res) => res.write('start', () => req.socket.destroy());
  for (let count = 0; count < 2; count++) await expect(send(url)).rejects.toThrow();
  expect(circuit()).toBe('open');
});

it('takes isFailure and requestTimeout', async () => {
  const isFailure = ({ status, error }) => status === 429 || error !== undefined;
  const { url, a, circuit } = await guarded({ failureThreshold: 2, isFailure, requestTimeout: 500 });
  a.status = 500;
  await sendMany(2, url);
  a.status = 429;
  await send(url);
  expect(circuit()).toBe('closed');
  a.answer = stayQuiet;
  expect([(await send(url)).status, circuit()]).toEqual([504, 'open']);
});

it('opens exactly when a run of one kind of failure reaches the threshold', () => {
  const verdicts = fc.array(fc.constantFrom('success', 'failure', 'whole-body', 'broken-body'), {
    maxLength: 40,
  });
  const property = fc.property(verdicts, fc.integer({ min: 1, max: 4 }), (all, failureThreshold) => {
    const end = all.reduce(
      (circuit, verdict) => judge(circuit, verdict, { failureThreshold, successThreshold: 1 }),
      closedCircuit(),
    );
    const hasRun = (bad, good) =>
      all
        .filter((verdict) => verdict === bad || verdict === good)
        .join('')
        .includes(bad.repeat(failureThreshold));
    expect(end.state).toBe(
      hasRun('failure', 'success') || hasRun('broken-body', 'whole-body') ? 'open' : 'closed',
    );
  });
  fc.assert(property, { seed: 2, numRuns: 500 });
});
