// npm run bench:faults -- [--only PATTERN] [--no-peers] [--list]
import { mkdtempSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { freePort, freePorts, listening, need, scratchFile, startScript } from '../support/processes.mjs';
import { printMachine, printTable, quantile, verdict } from '../support/report.mjs';
import { GATEWAYS } from './gateways.mjs';
import { steadyLoad } from './load.mjs';
import { FAULT_AT, SCENARIOS } from './scenarios.mjs';
import { mixedTraffic } from './traffic.mjs';

const { values } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    'no-peers': { type: 'boolean' },
    list: { type: 'boolean' },
  },
});

async function startTarget(settings) {
  let child;
  const target = {
    async start() {
      child = startScript('faults/target.mjs', settings);
      await listening(settings.port);
      return target;
    },
    kill: () => child.stop(),
    freeze: () => child.kill('SIGSTOP'),
    tell: (change) => child.send(change),
  };
  return target.start();
}

async function run(
  name,
  {
    fault,
    behaviour,
    options,
    targets: count = 3,
    duration = 12_000,
    rate = () => 300,
    traffic = (id) => mixedTraffic(id),
  },
) {
  const log = scratchFile('arrivals', '');
  const links = mkdtempSync(`${log}-links-`);
  const ports = await freePorts(count);
  const targets = await Promise.all(ports.map((port) => startTarget({ port, log, links, behaviour })));
  const port = await freePort();
  const gateway = GATEWAYS[name](port, ports, options);
  await listening(port);
  const [results] = await Promise.all([
    steadyLoad(port, duration, rate, traffic),
    sleep(FAULT_AT).then(() => fault?.(targets)),
  ]);
  const { ejections } = gateway.connected ? await gateway.ask('counters') : {};
  await Promise.all([gateway.stop(), ...targets.map((target) => target.kill())]);

  for (const result of results) result.arrivals = 0;
  for (const id of readFileSync(log, 'utf8').split('\n').filter(Boolean)) results[id].arrivals++;
  return { ...summarise(results, duration), ejections };
}

/**
 * Failures count over the whole run; latency, load and rate from the fault on. Links and sessions are counted apart,
 * since no gateway can safely move them to another target. The 99th percentile is that of the quick routes.
 */
function summarise(all, duration) {
  const results = all.filter(({ kind }) => kind === 'quick' || kind === 'slow');
  const failures = (name, expected) =>
    all.filter(({ kind, status }) => kind === name && status !== expected).length;
  const underFault = results.filter(({ due }) => due >= FAULT_AT);
  const failed = results.filter(({ status }) => status !== 200);
  const p99 = (some) =>
    quantile(
      some.map(({ latency }) => latency),
      0.99,
    );
  const servedInTime = underFault.filter(
    ({ status, due, latency }) => status === 200 && due + latency <= duration,
  );
  return {
    results,
    all,
    lostGets: failed.filter(({ method }) => method === 'GET').length,
    failedPosts: failed.filter(({ method }) => method === 'POST').length,
    repeatedPosts: results.filter(({ method, arrivals }) => method === 'POST' && arrivals > 1).length,
    otherFailures: failed.filter(({ status }) => status !== 503).length,
    failedLinks: failures('link', 302),
    failedSessions: failures('session', 200),
    p99: p99(underFault.filter(({ kind }) => kind === 'quick')),
    refusals: failed.filter(({ status }) => status === 503).map(({ latency }) => latency),
    load: underFault.reduce((sum, { arrivals }) => sum + arrivals, 0) / underFault.length,
    successRate: (servedInTime.length * 1000) / (duration - FAULT_AT),
  };
}

const chosen = Object.entries(SCENARIOS).filter(([name]) => new RegExp(values.only).test(name));
if (values.list || chosen.length === 0) {
  console.log(Object.keys(SCENARIOS).join('\n'));
  process.exit(values.list ? 0 : 1);
}
if (!values['no-peers'] && chosen.some(([, { alone }]) => !alone)) need('nginx', 'haproxy');
printMachine();
const rows = [];
for (const [title, scenario] of chosen) {
  const figures = [];
  const names = scenario.alone || values['no-peers'] ? ['Breakwater'] : Object.keys(GATEWAYS);
  for (const name of names) figures.push(await run(name, scenario));
  const [ours, ...peers] = figures;
  if (scenario.control) ours.control = await run('Breakwater', { ...scenario, options: scenario.control });
  const met = ours.repeatedPosts === 0 && scenario.goal(ours, Math.min(...peers.map(({ p99 }) => p99)));
  const row = (figure, index) => ({
    fault: index === 0 ? title : '',
    gateway: names[index],
    'lost GETs': figure.lostGets,
    'failed POSTs': figure.failedPosts,
    'POSTs twice': figure.repeatedPosts,
    'failed links': figure.failedLinks,
    'failed in sessions': figure.failedSessions,
    'p99, ms': figure.p99.toFixed(0),
    'upstream load': figure.load.toFixed(2),
    note: scenario.note?.(figure) ?? (index === 0 ? `${figure.ejections} ejections` : ''),
    goal: index === 0 && (scenario.alone || !values['no-peers']) ? verdict(met) : '',
  });
  rows.push(...figures.map(row));
  console.error(`Done: ${title}`);
}
printTable(rows);
process.exit();
