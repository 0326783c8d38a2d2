// Calls, jobs and events through the gateway, on real brokers.
//   --only nats,rabbitmq,redis,calls,jobs,events   some of the brokers, some of the figures, or both
//   --smoke                                        a few seconds of each, to see that it runs
import { parseArgs } from 'node:util';
import { printMachine, printTable } from '../support/report.mjs';
import { calls } from './calls.mjs';
import { events } from './events.mjs';
import { jobs } from './jobs.mjs';
import { SERVERS } from './servers.mjs';

const { values } = parseArgs({ options: { only: { type: 'string' }, smoke: { type: 'boolean' } } });
const FIGURES = { calls, events, jobs };
const only = values.only?.split(',') ?? [];
const known = Object.keys({ ...SERVERS, ...FIGURES });
if (only.some((name) => !known.includes(name))) {
  console.error(`--only takes some of: ${known.join(', ')}`);
  process.exit(1);
}

function chosen(all) {
  const named = Object.keys(all).filter((name) => only.includes(name));
  return named.length > 0 ? named : Object.keys(all);
}

printMachine();
const brokers = await Promise.all(
  chosen(SERVERS).map(async (name) => ({ name, ...(await SERVERS[name]()) })),
);
for (const figure of chosen(FIGURES)) {
  const measure = async (broker) => ({ broker: broker.name, ...(await FIGURES[figure](broker, values)) });
  const rows = [];
  // Jobs are counted and not timed, and much of their run is a wait for a dead worker's locks to expire.
  if (figure === 'jobs') rows.push(...(await Promise.all(brokers.map(measure))));
  else for (const broker of brokers) rows.push(await measure(broker));
  console.log(`${figure}\n`);
  printTable(rows);
  if (rows.some(({ target }) => target !== 'met')) process.exitCode = 1;
}
process.exit();
