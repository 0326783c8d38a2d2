import fc from 'fast-check';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { MAX_DELAY, now } from '../../../src/core/time/alarm.js';
import { backoff } from '../../../src/core/time/backoff.js';
import { quantile, Samples } from '../../../src/core/time/samples.js';
import { Scheduler } from '../../../src/core/time/scheduler.js';
import { within } from '../../../src/core/time/within.js';

vi.mock('node:perf_hooks', () => ({ performance: { now: () => Date.now() } }));
beforeAll(() => void vi.useFakeTimers({ now: 0 }));
afterAll(() => void vi.useRealTimers());

const scheduler = new Scheduler({
  now,
  setTimeout: (task, delay) => setTimeout(task, delay),
  clearTimeout: (timer) => clearTimeout(timer),
  afterPoll: (task) => setImmediate(task),
});

const seeded = { seed: 2, numRuns: 300 };
/** A timer takes at least 1 ms, and ringing waits for an immediate. */
const SLACK = 3;

it('rings exactly the alarms that are set, once, in order and on time', () => {
  const index = fc.nat(11);
  const change = fc.record({ index, delay: fc.option(fc.integer({ min: 1, max: 60 }), { freq: 3 }) });
  const steps = fc.array(fc.record({ change, wait: fc.nat(6), onRing: fc.option(change, { freq: 2 }) }), {
    maxLength: 60,
    size: 'max',
  });
  const property = fc.property(steps, (script) => {
    const due = new Map<number, number>();
    const reactions = new Map();
    const apply = ({ index, delay }) => {
      if (delay === null) alarms[index].clear();
      else alarms[index].set(now() + delay);
      if (delay === null) due.delete(index);
      else due.set(index, now() + delay);
    };
    const ring = (index) => {
      expect(due.get(index)).toBe(Math.min(...due.values()));
      expect(due.get(index)).toBeLessThanOrEqual(now());
      due.delete(index);
      const reaction = reactions.get(index);
      reactions.delete(index);
      if (reaction) apply(reaction);
    };
    const alarms = Array.from({ length: 12 }, (_, index) => scheduler.alarm({ onAlarm: () => ring(index) }));
    for (const { change, wait, onRing } of script) {
      apply(change);
      reactions.set(change.index, onRing);
      vi.advanceTimersByTime(wait);
      expect(Math.min(...due.values())).toBeGreaterThan(now() - SLACK);
    }
    vi.runAllTimers();
    expect(due.size).toBe(0);
  });
  fc.assert(property, seeded);
});

it('waits longer than one timer can', () => {
  const onAlarm = vi.fn();
  scheduler.alarm({ onAlarm }).set(now() + MAX_DELAY * 2);
  vi.advanceTimersByTime(MAX_DELAY * 2 - 1);
  expect(onAlarm).not.toHaveBeenCalled();
  vi.advanceTimersByTime(1 + SLACK);
  expect(onAlarm).toHaveBeenCalledOnce();
});

it('gives work a limit', async () => {
  expect(await within(10, Promise.resolve(1), 'Work', scheduler)).toBe(1);
  const late = within(10, new Promise(() => {}), 'Work', scheduler);
  vi.runAllTimers();
  await expect(late).rejects.toThrow('Work took longer than 10 ms');
});

it('backs off within the upper half of a doubling ceiling', () => {
  [50, 100, 200, 300, 300].forEach((ceiling, index) => {
    expect(backoff(index + 1, 50, 300)).toSatisfy((delay) => delay >= ceiling / 2 && delay <= ceiling);
  });
});

it('takes quantiles of the latest samples', () => {
  const samples = new Samples(4);
  expect(quantile(Samples.sorted([samples]), 0.5)).toBe(0);
  for (const value of [1000, 40, 100, 9, 20]) samples.add(value);
  expect([0.25, 0.5, 0.99].map((share) => quantile(Samples.sorted([samples]), share))).toEqual([9, 20, 100]);
});
