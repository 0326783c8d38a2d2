// npm run bench:compare -- COMMIT [--rounds 9] [--only PATTERN]
// Sets the work tree's build against a commit's, side by side, in under three minutes.
import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { freePort, fromRoot, listening, local, scratch } from '../support/processes.mjs';
import { cpuTimeOf, median, printMachine, printTable } from '../support/report.mjs';
import { POLICIES } from '../throughput/cases.mjs';
import { applyLoad, POST, warm } from '../throughput/load.mjs';
import { startSubject } from '../throughput/subjects.mjs';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '9' }, only: { type: 'string', default: '' } },
});
const [commit = 'HEAD'] = positionals;
/** Seconds. */
const WARM_UP = 6;

const CASES = {
  Express: { kind: 'breakwater', options: POLICIES },
  standalone: { kind: 'standalone', options: POLICIES },
  'standalone, resilience': { kind: 'standalone', options: { ...POLICIES, resilience: true } },
  'standalone, POST': { kind: 'standalone', options: POLICIES, lua: POST },
};

function build() {
  const root = join(scratch, 'before');
  mkdirSync(root);
  const archive = execFileSync('git', ['archive', commit], { cwd: fromRoot(''), maxBuffer: 1 << 28 });
  execFileSync('tar', ['-x', '-C', root], { input: archive });
  symlinkSync(fromRoot('node_modules'), join(root, 'node_modules'));
  execFileSync('npx', ['tsc', '--noCheck'], { cwd: root, stdio: 'inherit' });
  return root;
}

async function measure(settings, roots) {
  const sides = [];
  for (const root of roots) {
    const port = await freePort();
    const child = startSubject({ ...settings, root }, port);
    await listening(port);
    await warm(settings, local(port), WARM_UP);
    sides.push({ child, port, rates: [], costs: [], errors: 0 });
  }
  for (let round = 0; round < values.rounds; round++) {
    for (const side of round % 2 ? sides.toReversed() : sides) {
      const used = cpuTimeOf(side.child.pid);
      const { rate, requests, errors } = await applyLoad(settings, local(side.port), 1);
      side.rates.push(rate);
      side.costs.push((cpuTimeOf(side.child.pid) - used) / requests);
      side.errors += errors;
    }
  }
  await Promise.all(sides.map(({ child }) => child.stop()));
  return sides;
}

/** Milliseconds from a new process's first line to its first proxy. */
function firstProxy(root) {
  const script = `const start = performance.now();
    require(process.argv[1]).createServiceProxy({ serviceId: 'a', targets: ['http://127.0.0.1:1'] });
    console.log(performance.now() - start)`;
  return Number(execFileSync(process.execPath, ['-e', script, root]));
}

printMachine();
const roots = [build(), fromRoot('')];
const rows = [];
for (const [name, settings] of Object.entries(CASES)) {
  if (!new RegExp(values.only, 'i').test(name)) continue;
  const [before, now] = await measure(settings, roots);
  // Neighbouring turns meet the same spell of the machine, so they are compared in pairs.
  const ratio = (key) => median(now[key].map((value, round) => value / before[key][round])).toFixed(2);
  const both = (key) => [before, now].map((side) => Math.round(median(side[key]))).join(' to ');
  rows.push({
    case: name,
    'per second': both('rates'),
    'rate ratio': ratio('rates'),
    'CPU per request, µs': both('costs'),
    'CPU ratio': ratio('costs'),
    errors: `${before.errors} to ${now.errors}`,
  });
}
console.log(`From ${commit} to the work tree:\n`);
printTable(rows);
const starts = Array.from({ length: 9 }, () => roots.map(firstProxy));
console.log(
  `First proxy, ms: ${roots.map((_, side) => median(starts.map((pair) => pair[side])).toFixed(0)).join(' to ')}`,
);
process.exit();
