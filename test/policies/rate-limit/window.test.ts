import { redisStore } from 'breakwater';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { SlidingWindows } from '../../../src/policies/rate-limit/window.js';
import { HIT } from '../../../src/stores/redis-window.js';
import { describeWith } from '../../support/binaries.js';
import { eventually } from '../../support/client.js';
import { startRedis } from '../../support/redis.js';

const WINDOW = 6000;
const gap = fc.oneof(
  { arbitrary: fc.integer({ min: 0, max: 30 }), weight: 60 },
  { arbitrary: fc.integer({ min: 0, max: 600 }), weight: 6 },
  fc.constantFrom(WINDOW / 2, WINDOW - 1, WINDOW),
);
const gaps = fc.array(gap, { minLength: 300, maxLength: 500 });
const maxes = fc.constantFrom(0, 1, 5, 60, 61, 100);

describe('the sliding window', () => {
  it('never allows more than max in a window, and refuses only what a slightly longer window would', () => {
    const property = fc.property(maxes, gaps, (max, steps) => {
      const windows = new SlidingWindows(WINDOW, 1e6);
      const slack = max > 60 ? WINDOW / 60 : 0;
      const passed = [];
      let time = 0;
      let roomAt;
      for (const step of steps) {
        time += step;
        const within = (span) => passed.filter((at) => at > time - span).length;
        const { allowed, resetMs } = windows.hit('key', max, time);
        if (allowed) expect(within(WINDOW)).toBeLessThan(max);
        else expect(within(WINDOW + slack)).toBeGreaterThanOrEqual(max);
        if (roomAt !== undefined && max > 0) expect(allowed).toBe(time >= roomAt);
        roomAt = allowed ? undefined : time + resetMs;
        if (allowed) passed.push(time);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 60 });
  });

  it('says when there is room again after max has been lowered', () => {
    const windows = new SlidingWindows(1000, 1e6);
    for (const time of [0, 100, 200, 300]) windows.hit('key', 4, time);
    expect(windows.hit('key', 2, 400)).toEqual({ allowed: false, count: 4, resetMs: 800 });
  });

  it('forgets quiet keys when memory is full, but not one that keeps trying', () => {
    const windows = new SlidingWindows(WINDOW, 65_536);
    for (const key of ['quiet', 'busy']) windows.hit(key, 1, 0);
    for (let n = 0; n < 2000; n++) {
      windows.hit(`other-${n}`, 1, 1);
      if (n % 100 === 0) expect(windows.hit('busy', 1, 1).allowed).toBe(false);
    }
    expect(windows.hit('quiet', 1, 2).allowed).toBe(true);
  });
});

describeWith('redis-server', 'the window in Redis', () => {
  it('gives the same answers as the one in memory, in a value of bounded size', async () => {
    const { client } = await startRedis();
    const sha = await client.script(
      'LOAD',
      HIT.source.replace("redis.call('TIME')", '{ 0, ARGV[3] * 1000 }').replace("'PX'", "'EX'"),
    );
    let run = 0;
    const limits = fc.array(fc.oneof(maxes, fc.constant(1e12)), { minLength: 1, maxLength: 2 });
    const property = fc.asyncProperty(limits, gaps, async (max, steps) => {
      const windows = new SlidingWindows(WINDOW, 1e6);
      const key = `key-${run++}`;
      let time = 1_700_000_000_000;
      const calls = steps.map((step, n) => [max[n % max.length], (time += step)]);
      const answers = await Promise.all(calls.map((call) => client.evalsha(sha, 1, key, WINDOW, ...call)));
      expect(answers).toEqual(
        calls.map(([limit, at]) => Object.values(windows.hit(key, limit, at)).map(Number)),
      );
      expect(await client.strlen(key)).toBeLessThanOrEqual(16 * 121);
    });
    await fc.assert(property, { seed: 2, numRuns: 25 });
  });

  it("slides by Redis's clock", async () => {
    const store = redisStore((await startRedis()).url);
    onTestFinished(store.retain());
    const start = performance.now();
    await store.hit('key', 300, 1);
    await eventually(async () => expect((await store.hit('key', 300, 1)).allowed).toBe(true));
    expect(performance.now() - start).toBeGreaterThanOrEqual(299);
  });
});
