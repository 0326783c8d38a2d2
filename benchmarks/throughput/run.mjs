// npm run bench -- [--rounds 21] [--seconds 1] [--warm-up 10] [--only PATTERN]
import { parseArgs } from 'node:util';
import {
  childrenOf,
  until,
  freePort,
  fromRoot,
  installPeers,
  listening,
  local,
  start,
} from '../support/processes.mjs';
import { cpuTimeOf, median, printMachine, printTable, quantile, verdict } from '../support/report.mjs';
import { GROUPS } from './cases.mjs';
import { applyLoad, warm } from './load.mjs';
import { checkSecure } from './secure.mjs';
import { startSubject } from './subjects.mjs';

const text = (fallback) => ({ type: 'string', default: fallback });
const { values } = parseArgs({
  options: { rounds: text(''), seconds: text('1'), 'warm-up': text(''), only: text('') },
});
const isChosen = (name) => new RegExp(values.only, 'i').test(name);
/** Seconds. The compiler shares the one core, and needs about this long. */
const WARM_UP = 10;
const ROUNDS = 21;

installPeers();
printMachine();

/** A gateway that the next group needs too stays running, which saves its warm-up. */
const running = new Map();
const keyOf = ({ kind, options, websocket, workers, lua, path }) =>
  JSON.stringify([kind, options, websocket, workers, lua, path]);
const processesOf = ({ pid }) => [pid, ...childrenOf(pid)];

async function stopAllBut(keys) {
  for (const [key, { child }] of running) {
    if (keys.includes(key)) continue;
    running.delete(key);
    await child.stop();
  }
}

async function warmSubject(settings, warmUp) {
  const key = keyOf(settings);
  if (running.has(key)) return { ...running.get(key), errors: 0 };
  const port = await freePort();
  const child = startSubject(settings, port);
  await listening(port);
  if (settings.workers) await until(() => child.started, 'the workers');
  const origin = settings.secure ? `https://127.0.0.1:${port}` : local(port);
  if (settings.secure) await checkSecure(origin);
  running.set(key, { child, origin, pids: processesOf(child) });
  const errors = await warm(settings, origin, values['warm-up'] || (settings.warmUp ?? warmUp));
  return { ...running.get(key), errors };
}

/** Many short rounds, so that every case meets the same spells of a shared machine. */
async function measure({ cases, stretch = 1, share = 1, rounds = ROUNDS, warmUp = WARM_UP }) {
  await stopAllBut(Object.values(cases).map(keyOf));
  const results = [];
  for (const [name, settings] of Object.entries(cases))
    results.push({
      name,
      settings,
      rates: [],
      costs: [],
      tails: [],
      ...(await warmSubject(settings, warmUp)),
    });
  for (let round = 0; round < (values.rounds || rounds) * share; round++) {
    for (const result of round % 2 ? results.toReversed() : results) {
      const cpuTime = () => result.pids.reduce((sum, pid) => sum + cpuTimeOf(pid), 0);
      const before = cpuTime();
      const turn = await applyLoad(result.settings, result.origin, values.seconds * stretch);
      result.costs.push((cpuTime() - before) / turn.requests);
      result.rates.push(turn.rate);
      result.tails.push(turn.p99);
      result.errors += turn.errors;
    }
  }
  return results;
}

const whole = (number) => Math.round(number).toLocaleString('en');
const [figures, ratios] = [[], []];
for (const [group, settings] of Object.entries(GROUPS).filter(([name]) => isChosen(name))) {
  const results = await measure(settings);
  for (const { name, rates, costs, tails, errors } of results) {
    const spread = `${whole(quantile(rates, 0.25))} to ${whole(quantile(rates, 0.75))}`;
    figures.push({
      group,
      case: name,
      'per second': whole(median(rates)),
      'middle half': spread,
      'CPU per request, µs': median(costs).toFixed(1),
      'cores busy': median(costs.map((cost, round) => (cost * rates[round]) / 1e6)).toFixed(2),
      'p99, ms': median(tails).toFixed(1),
      errors,
    });
  }
  for (const [name, against, goal] of settings.goals) {
    const [ours, other] = [name, against].map((wanted) => results.find((result) => result.name === wanted));
    // The turns of a round meet the same spell of the machine, so they are compared in pairs.
    const paired = (key) => median(ours[key].map((value, round) => value / other[key][round]));
    const ratio = paired('rates');
    const met = ratio >= goal && ours.errors === 0;
    ratios.push({
      group,
      case: name,
      against,
      'rate ratio': ratio.toFixed(2),
      'CPU ratio': paired('costs').toFixed(2),
      goal: goal ?? '',
      result: goal ? verdict(met) : '',
    });
  }
  console.error(`Done: ${group}`);
}
printTable(figures);
printTable(ratios);

await stopAllBut([]);
if (isChosen('Memory')) {
  const script = fromRoot('benchmarks/footprint/memory.mjs');
  await start(process.execPath, ['--expose-gc', script], { stdio: 'inherit' }).exited;
}
process.exit();
