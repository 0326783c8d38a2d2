import { execFileSync } from 'node:child_process';
import { fromRoot } from '../support/processes.mjs';
import { median, printTable, verdict } from '../support/report.mjs';

const PROGRAMS = {
  breakwater: `await import('breakwater')`,
  'breakwater, and the first proxy': `(await import('breakwater')).createServiceProxy({ serviceId: 'a', targets: ['http://127.0.0.1:1'] })`,
  'express and undici': `await import('express'); await import('undici')`,
};

function time(program) {
  const source = `const start = performance.now(); ${program}; console.log(String(performance.now() - start))`;
  return Number(
    execFileSync(process.execPath, ['--input-type=module', '-e', source], {
      cwd: fromRoot(program.includes('undici') ? 'benchmarks' : ''),
    }),
  );
}

const rounds = Array.from({ length: 15 }, () => Object.values(PROGRAMS).map(time));
const medians = Object.keys(PROGRAMS).map((_, index) => median(rounds.map((round) => round[index])));
printTable(
  Object.keys(PROGRAMS).map((name, index) => ({
    import: name,
    ms: Math.round(medians[index]),
    result: index === 0 ? verdict(medians[0] <= medians.at(-1)) : '',
  })),
);
