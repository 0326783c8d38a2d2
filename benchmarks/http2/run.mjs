// npm run bench:http2 -- [--only PATTERN] [--quick]
import { execFileSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { need } from '../support/processes.mjs';
import { printMachine, printTable } from '../support/report.mjs';
import { faults } from './faults.mjs';
import { LOAD_CORE } from './gateways.mjs';
import { rates } from './rates.mjs';

const { values } = parseArgs({
  options: { only: { type: 'string', default: '' }, quick: { type: 'boolean' } },
});

const CASES = {
  '1 KB over HTTP/2': { measure: rates, goal: 1 },
  'unary gRPC': { measure: rates, grpc: true, goal: 0.8 },
  'one gRPC target killed': { measure: faults, fault: (target) => target.stop(), lasts: 4000 },
  'one gRPC target 300 ms slower': {
    measure: faults,
    fault: (target) => target.send({ extra: 300 }),
    lasts: 10_000,
    goal: 0.25,
  },
};

const chosen = Object.entries(CASES).filter(([name]) => new RegExp(values.only).test(name));
if (chosen.length === 0) {
  console.error(`No case matches. The cases are:\n${Object.keys(CASES).join('\n')}`);
  process.exit(1);
}
need('nginx', 'caddy', 'h2load', 'taskset');
// The load and the targets inherit this core, which leaves the other to the gateway.
execFileSync('taskset', ['-a', '-c', '-p', String(LOAD_CORE), String(process.pid)]);
printMachine();
for (const [title, settings] of chosen) {
  console.log(`${title}\n`);
  printTable(await settings.measure(settings, values.quick));
}
process.exit();
