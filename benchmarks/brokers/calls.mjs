// Calls a second through the gateway, against a bare bridge to the same worker.
import { need, scratchFile, start } from '../support/processes.mjs';
import { cpuTimeOf, median, verdict } from '../support/report.mjs';
import { startReady, startServer } from './programs.mjs';

const TARGET = 0.8;
const CONNECTIONS = 64;
const REQUEST = 'wrk.method = "POST"; wrk.body = "[1,2]"; wrk.headers["content-type"] = "application/json"';

async function load(subject, seconds) {
  const before = cpuTimeOf(subject.pid);
  const args = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '-s', scratchFile('sum.lua', REQUEST)];
  const wrk = start('wrk', [...args, `${subject.url}/sum`], { stdio: ['ignore', 'pipe', 'inherit'] });
  const report = (await wrk.stdout.toArray()).join('');
  const figure = (pattern) => Number(pattern.exec(report)?.[1] ?? 0);
  return {
    rate: figure(/Requests\/sec: +([\d.]+)/),
    cpu: (cpuTimeOf(subject.pid) - before) / figure(/(\d+) requests in/),
    errors: (report.match(/(?<=(?:responses:|connect|read|write|timeout) )\d+/g) ?? []).reduce(
      (sum, count) => sum + Number(count),
      0,
    ),
  };
}

export async function calls({ name: kind, url }, { smoke }) {
  need('wrk');
  const name = 'calls';
  const worker = await startReady('worker.mjs', { name, url });
  const subjects = [
    await startServer('bridge.mjs', { kind, name, url }),
    await startServer('gateway.mjs', { url, broker: { name } }),
  ];
  const runs = subjects.map(() => []);
  for (const subject of subjects) {
    const answer = await (await fetch(`${subject.url}/sum`, { method: 'POST', body: '[1,2]' })).text();
    if (answer !== '3') throw new Error(`On ${kind}, 1 + 2 gave ${answer}`);
    if (!smoke) await load(subject, 3);
  }
  // In turns, so that a busy moment of the machine falls on both.
  for (let round = 0; round < (smoke ? 1 : 3); round++) {
    for (const [index, subject] of subjects.entries()) runs[index].push(await load(subject, smoke ? 1 : 2));
  }
  await Promise.all([worker, ...subjects].map((child) => child.stop()));

  const typical = (key) => runs.map((each) => Math.round(median(each.map((run) => run[key]))));
  const [[bridge, gateway], cpu] = [typical('rate'), typical('cpu')];
  const errors = runs.flat().reduce((sum, run) => sum + run.errors, 0);
  return {
    'bridge, calls/s': bridge,
    'gateway, calls/s': gateway,
    ratio: (gateway / bridge).toFixed(2),
    'bridge, CPU µs/call': cpu[0],
    'gateway, CPU µs/call': cpu[1],
    errors,
    target: verdict(gateway / bridge >= TARGET && errors === 0),
  };
}
