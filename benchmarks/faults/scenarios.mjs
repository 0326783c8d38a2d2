// `fault` starts two seconds in. `goal` gets Breakwater's figures and the better peer's 99th percentile.
import { setTimeout as sleep } from 'node:timers/promises';
import { median, quantile } from '../support/report.mjs';
import { mixedTraffic, quickTraffic } from './traffic.mjs';

export const FAULT_AT = 2000;
const OUTAGE = 8000;

const all = (targets, change) => targets.forEach((target) => target.tell(change));
const keepsUp = (ours, peerP99) => ours.lostGets === 0 && ours.p99 <= peerP99 + 25;
const hidesSlowness = (ours, peerP99) => ours.lostGets === 0 && ours.p99 <= peerP99 / 4;
const unharmed = (ours) =>
  ours.lostGets + ours.failedPosts + ours.failedLinks + ours.failedSessions + ours.ejections === 0;
const harmless = { alone: true, goal: unharmed };
/** Against `control`, the same traffic through the same gateway without the preset. */
const againstControl = ({ all, control }) => {
  const arrivals = (results) => results.reduce((sum, result) => sum + result.arrivals, 0);
  const differs = ({ id, status, body }) =>
    status !== control.all[id].status || body !== control.all[id].body;
  return { differing: all.filter(differs).length, extra: arrivals(all) / arrivals(control.all) - 1 };
};
const overloaded = (capacity) => ({
  // Capacity is reckoned in requests of one size.
  traffic: (id) => quickTraffic(id),
  options: { concurrency: { enabled: true, max: 'auto' } },
  note({ successRate, refusals }) {
    const [typical, slowest] = [0.5, 0.99].map((share) => quantile(refusals, share)?.toFixed(0));
    const speed = typical ? `; 503s take ${typical} ms, p99 ${slowest}` : '';
    return `${Math.round((100 * successRate) / capacity)}% of capacity served${speed}`;
  },
  // Quick: a typical refusal takes less time than the service's own work.
  goal: (ours) => ours.successRate > 0.8 * capacity && ours.otherFailures === 0 && median(ours.refusals) < 20,
});
const outage = ({ results }) => {
  const during = results.filter(({ due }) => due >= FAULT_AT && due < FAULT_AT + OUTAGE);
  const lastFailure = results.findLast(({ status }) => status !== 200).due;
  return {
    load: during.reduce((sum, { arrivals }) => sum + arrivals, 0) / during.length,
    recovery: Math.max(0, lastFailure - FAULT_AT - OUTAGE) / 1000,
  };
};

export const SCENARIOS = {
  'no fault, with and without the preset': {
    alone: true,
    control: { resilience: false },
    note(ours) {
      const { differing, extra } = againstControl(ours);
      return `${differing} of ${ours.all.length} answers differ; ${(100 * extra).toFixed(1)}% more upstream requests`;
    },
    goal: (ours) =>
      unharmed(ours) && againstControl(ours).differing === 0 && againstControl(ours).extra <= 0.03,
  },
  'one target killed': { fault: ([first]) => first.kill(), goal: keepsUp },
  'one target frozen': { fault: ([first]) => first.freeze(), goal: keepsUp },
  'one target frozen, on routes not seen before': {
    fault: ([first]) => first.freeze(),
    traffic: (id, due) => mixedTraffic(id, due < FAULT_AT ? '' : '/beta'),
    goal: keepsUp,
  },
  'one target answers 503 half the time': {
    fault: ([first]) => first.tell({ failShare: 0.5 }),
    goal: keepsUp,
  },
  'one target 300 ms slower': { fault: ([first]) => first.tell({ slowShare: 1 }), goal: hidesSlowness },
  '3% of replies 300 ms slower': {
    fault: (targets) => all(targets, { slowShare: 0.03 }),
    goal: (ours, peerP99) => hidesSlowness(ours, peerP99) && ours.load <= 1.1,
  },
  'rolling restart': {
    async fault(targets) {
      for (const target of targets) {
        await target.kill();
        await sleep(1000);
        await target.start();
        await sleep(1000);
      }
    },
    goal: (ours) => ours.lostGets === 0,
  },
  'every target answers 503 for 8 s': {
    duration: FAULT_AT + OUTAGE + 12_000,
    async fault(targets) {
      all(targets, { failShare: 1 });
      await sleep(OUTAGE);
      all(targets, {});
    },
    note: (ours) =>
      `${outage(ours).load.toFixed(2)} x load in the outage; normal ${outage(ours).recovery.toFixed(1)} s after`,
    goal: (ours) => outage(ours).load < 1.3 && outage(ours).recovery < 10,
  },
  // Three targets with two workers each: 100 a second at 60 ms, 300 at 20 ms.
  'capacity falls to a third of the load': {
    fault: (targets) => all(targets, { workers: 2, work: 60 }),
    ...overloaded(100),
  },
  'load rises to three times capacity': {
    behaviour: { workers: 2, work: 20 },
    rate: (time) => (time < FAULT_AT ? 150 : 900),
    ...overloaded(300),
  },
  'healthy, 2 s replies': { behaviour: { work: 2000 }, ...harmless },
  'healthy, fast and slow routes': { behaviour: { slowRoutes: 0.2 }, ...harmless },
  'healthy, few slow routes': { behaviour: { slowRoutes: 0.02 }, ...harmless },
  'healthy, one target': { targets: 1, behaviour: { slowShare: 0.03 }, ...harmless },
};
