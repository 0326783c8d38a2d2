// npm run bench:soak -- [--minutes 10]
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { SERVERS } from '../brokers/servers.mjs';
import { startReady } from '../brokers/programs.mjs';
import { freePort, freePorts, listening, local, startScript } from '../support/processes.mjs';
import { median, printMachine, printTable, verdict } from '../support/report.mjs';
import { HUNG, TIME_LIMIT } from './clients.mjs';
import { startGateway } from './gateway.mjs';
import { EXPECTED, http2Traffic } from './http2-traffic.mjs';
import { BROKERS, mixedTraffic, SUCCESSES } from './traffic.mjs';

const { values } = parseArgs({ options: { minutes: { type: 'string', default: '10' } } });
const minutes = Number(values.minutes);
if (!(minutes > 0 && minutes <= 1440)) {
  console.error('--minutes must be a number above 0 and at most 1440');
  process.exit(1);
}
/** In a shorter run the heap is still warming up when the early samples are taken. */
const MINUTES_FOR_VERDICT = 3;
const SAMPLES = 20;
const SAMPLES_PER_KILL = 5;
const WARM_UP_SAMPLES = 4;
/** How much a figure may rise from the first third after warm-up to the last, besides a twentieth of itself. */
const SLACK = { 'heap, MB': 1, sockets: 20, streams: 20, timers: 20, descriptors: 20, series: 0 };

printMachine();
const ports = await freePorts(4);
const grpcPorts = await freePorts(4);
const http2Ports = await freePorts(4);
const startTarget = (index) =>
  startScript('soak/target.mjs', {
    port: ports[index],
    grpcPort: grpcPorts[index],
    http2Port: http2Ports[index],
  });
const targets = [...ports.keys()].map(startTarget);
await Promise.all(ports.map(listening));
const port = await freePort();
const brokerUrls = {};
for (const kind of BROKERS) {
  const { url } = await SERVERS[kind]();
  brokerUrls[kind] = url;
  await startReady('worker.mjs', { name: 'soak', url });
  await startReady('worker.mjs', { name: 'jobs', mode: 'queue', url });
}
const gateway = await startGateway({
  port,
  origins: ports.map(local),
  grpcOrigins: grpcPorts.map(local),
  http2Origins: http2Ports.map(local),
  brokerUrls,
  // In a short run, new connections would come just before the late samples and hide what the old ones held.
  renewConnections: minutes >= 10,
});

let deaths = 0;
setInterval(async () => {
  const index = deaths++ % ports.length;
  if (deaths % 3 === 0) targets[index].kill('SIGSTOP');
  await sleep(1500);
  await targets[index].stop();
  await sleep(1000);
  targets[index] = startTarget(index);
}, 7000);

const period = (minutes * 60_000) / SAMPLES;
const outcomes = {};
const hung = () => Object.keys(outcomes).filter((name) => name.startsWith(HUNG));
const samples = [];
let kills = 0;
while (samples.length < SAMPLES) {
  if (samples.length % SAMPLES_PER_KILL === 1) setTimeout(() => (kills++, gateway.killWorker()), period / 4);
  await Promise.all([mixedTraffic, http2Traffic].map((traffic) => traffic(local(port), period, outcomes)));
  // Traffic rests for a moment, so that a sample shows what is kept and not what is passing through.
  await sleep(1200);
  samples.push(await gateway.sample());
  console.error(
    [`Sample ${samples.length} of ${SAMPLES}, after ${process.uptime().toFixed(0)} s`, ...hung()].join('; '),
  );
}

printTable(
  samples.flatMap((sample, index) =>
    Object.entries(sample).map(([name, figures]) => ({
      minute: (((index + 1) * period) / 60_000).toFixed(1),
      process: name,
      ...figures,
    })),
  ),
);
printTable(
  Object.entries({ ...outcomes, 'target deaths': deaths, 'worker deaths': kills, reloads: gateway.reloads() })
    .sort()
    .map(([outcome, count]) => ({ outcome, count })),
);
const third = Math.floor((SAMPLES - WARM_UP_SAMPLES) / 3);
const results = Object.keys(samples[0]).flatMap((name) =>
  Object.entries(SLACK).map(([figure, slack]) => {
    const series = samples.slice(WARM_UP_SAMPLES).map((sample) => sample[name][figure]);
    const [early, late] = [median(series.slice(0, third)), median(series.slice(-third))];
    return { process: name, figure, early, late, flat: verdict(late <= early * 1.05 + slack) };
  }),
);
printTable(results);

// A flat heap says little unless the traffic got through, and enough of it for a leak to show.
const total = Object.values(outcomes).reduce((sum, count) => sum + count, 0);
// The lasting worker takes about half of the traffic.
const between = ((total / 2) * (SAMPLES - WARM_UP_SAMPLES - third)) / SAMPLES;
const heap = results.find((row) => row.process === 'lasting worker' && row.figure === 'heap, MB');
const allowed = (heap.early * 0.05 + SLACK['heap, MB']) * 2 ** 20;
console.log(`The heap check would catch a leak of ${Math.ceil(allowed / between)} bytes a request.`);
const failures = [
  ...results
    .filter(({ flat }) => flat !== verdict(true))
    .map((row) => `Rose: ${row.figure} in the ${row.process}`),
  ...[...SUCCESSES, 'tunnel', ...EXPECTED]
    .filter((name) => !outcomes[name])
    .map((name) => `Never seen: ${name}`),
  ...hung().map((name) => `${name}: ${outcomes[name]} had no outcome within ${TIME_LIMIT / 1000} s`),
];
if (gateway.reloads() === 0) failures.push('No reload succeeded');
if (Object.values(samples.at(-1)).some((figures) => figures['in flight'] !== 0))
  failures.push('Requests are still in flight');
if (minutes < MINUTES_FOR_VERDICT) failures.push(`A verdict needs ${MINUTES_FOR_VERDICT} minutes or more`);
console.log(failures.join('\n') || 'Flat');
process.exit(failures.length === 0 ? 0 : 1);
