// npm run bench -- [--rounds 21] [--seconds 1] [--only PATTERN]
import { parseArgs } from 'node:util';
import { freePort, fromRoot, installPeers, listening, local, start } from '../support/processes.mjs';
import { median, printMachine, printTable, quantile, verdict } from '../support/report.mjs';
import { GROUPS } from './cases.mjs';
import { applyLoad } from './load.mjs';
import { startSubject } from './subjects.mjs';

const text = (fallback) => ({ type: 'string', default: fallback });
const { values } = parseArgs({ options: { rounds: text(''), seconds: text('1'), only: text('') } });
const isChosen = (name) => new RegExp(values.only, 'i').test(name);
/** Seconds. The compiler shares the one core, and needs about this long. */
const WARM_UP = 6;
const ROUNDS = 21;
const ROUNDS_APART = 4;

installPeers();
printMachine();

/** Many short rounds, so that every case meets the same spells of a shared machine. */
async function takeTurns(results, rounds, seconds) {
  const subjects = [];
  for (const result of results) {
    const { settings } = result;
    const port = await freePort();
    const child = startSubject(settings, port);
    await listening(port);
    result.errors += (await applyLoad(settings, local(port), settings.warmUp ?? WARM_UP)).errors;
    subjects.push({ result, port, child });
  }
  for (let round = 0; round < rounds; round++) {
    for (const { result, port } of round % 2 ? subjects.toReversed() : subjects) {
      const { rate, p99, errors } = await applyLoad(result.settings, local(port), seconds);
      result.rates.push(rate);
      result.tails.push(p99);
      result.errors += errors;
    }
  }
  await Promise.all(subjects.map(({ child }) => child.stop()));
}

async function measure({ cases, stretch = 1, rounds = ROUNDS, apart }) {
  const results = Object.entries(cases).map(([name, settings]) => ({
    name,
    settings,
    rates: [],
    tails: [],
    errors: 0,
  }));
  const seconds = values.seconds * stretch;
  const count = values.rounds || rounds;
  if (!apart) await takeTurns(results, count, seconds);
  for (let round = 0; apart && round < count; round += ROUNDS_APART)
    for (const result of results) await takeTurns([result], ROUNDS_APART, seconds);
  return results.map((result) => ({ ...result, rate: median(result.rates), p99: median(result.tails) }));
}

const whole = (number) => Math.round(number).toLocaleString('en');
const [figures, ratios] = [[], []];
for (const [group, settings] of Object.entries(GROUPS).filter(([name]) => isChosen(name))) {
  const results = await measure(settings);
  for (const { name, rate, rates, p99, errors } of results) {
    const spread = `${whole(quantile(rates, 0.25))} to ${whole(quantile(rates, 0.75))}`;
    figures.push({
      group,
      case: name,
      'per second': whole(rate),
      'middle half': spread,
      'p99, ms': p99.toFixed(1),
      errors,
    });
  }
  for (const [name, against, goal, tail] of settings.goals) {
    const [ours, other] = [name, against].map((wanted) => results.find((result) => result.name === wanted));
    const ratio = ours.rate / other.rate;
    const met = ratio >= goal && ours.errors === 0 && (!tail || ours.p99 <= other.p99);
    ratios.push({
      group,
      case: name,
      against,
      ratio: ratio.toFixed(2),
      goal: (goal ?? '') + (tail ? ', p99 no worse' : ''),
      result: goal ? verdict(met) : '',
    });
  }
  console.error(`Done: ${group}`);
}
printTable(figures);
printTable(ratios);

const EXTRAS = [
  'footprint/memory',
  'footprint/import-time',
  'micro/pool',
  'micro/routes',
  'micro/rate-limit-memory',
];
for (const name of EXTRAS.filter(isChosen)) {
  await start(process.execPath, ['--expose-gc', fromRoot(`benchmarks/${name}.mjs`)], { stdio: 'inherit' })
    .exited;
}
process.exit();
