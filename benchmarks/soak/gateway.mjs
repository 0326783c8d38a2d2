// The gateway under soak: the real command with two workers, reloaded with new targets and services all the time.
import { existsSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { childrenOf, fromRoot, scratch, scratchFile, start, until } from '../support/processes.mjs';

const WORKERS = 2;
const RELOAD_INTERVAL = 2000;

const BROKER_USES = {
  call: { name: 'soak' },
  jobs: { name: 'jobs', mode: 'queue' },
  events: { name: 'events', mode: 'events', subscribe: ['ticks.*'] },
};

const brokerServices = (brokerUrls) =>
  Object.entries(brokerUrls).flatMap(([kind, url]) =>
    Object.entries(BROKER_USES).map(([use, broker]) => [
      `${kind}-${use}`,
      { targets: [url], broker, timeout: 1000 },
    ]),
  );

function config({ port, origins, grpcOrigins, http2Origins, brokerUrls, renewConnections }, generation) {
  /** Two targets that last, and two whose names have never been seen before. */
  const targets = (all) => all.map((origin, index) => (index < 2 ? origin : `${origin}/v${generation}`));
  const common = { targets: targets(origins), resilience: true, timeout: 1000, idleTimeout: 2000 };
  const passing = `passing-${generation}`;
  const brokers = Object.fromEntries(brokerServices(brokerUrls));
  return {
    workers: WORKERS,
    listen: { host: '127.0.0.1', port, http2: true },
    services: {
      main: {
        ...common,
        ws: true,
        // A change here makes a reload replace the connections. It is rare, so that it cannot hide a leak in them.
        connectTimeout: 1000 + (renewConnections ? Math.floor(generation / 100) : 0),
        health: { enabled: true, interval: 500 },
        cache: { enabled: true, ttl: 0, maxSize: 200 },
        rateLimit: { enabled: true, max: 1e6, windowMs: 1000 },
        concurrency: { enabled: true, max: 200, queue: 50 },
      },
      'http-proxy': { ...common, transport: 'http-proxy', ws: true },
      http2: { ...common, targets: targets(http2Origins), http2: 'always' },
      grpc: {
        ...common,
        targets: targets(grpcOrigins),
        http2: 'always',
        failover: { grpcMethods: ['/soak.Echo/Unary'] },
      },
      ...brokers,
      [passing]: common,
    },
    routes: [
      ...['main', 'http-proxy', 'http2', ...Object.keys(brokers)].map((service) => ({
        path: `/${service}`,
        service,
      })),
      { path: '/soak.Echo', service: 'grpc' },
      { path: '/passing', service: passing },
    ],
  };
}

async function sampleOf(pid) {
  // Until the probe is loaded, the signal would end the process.
  await until(() => existsSync(join(scratch, `${pid}.ready`)), `process ${pid} to start`);
  const file = join(scratch, `${pid}.json`);
  rmSync(file, { force: true });
  process.kill(pid, 'SIGUSR2');
  await until(() => existsSync(file), `a sample from process ${pid}`);
  return JSON.parse(readFileSync(file, 'utf8'));
}

export async function startGateway(settings) {
  const file = join(scratch, 'soak.json');
  let generation = 0;
  const write = () =>
    renameSync(scratchFile('next.json', JSON.stringify(config(settings, generation++))), file);
  write();
  const flags = ['--expose-gc', '--no-warnings', '--import', new URL('probe.mjs', import.meta.url).href];
  const primary = start(process.execPath, [...flags, fromRoot('dist/cli/main.js'), 'start', file], {
    env: { SOAK_SAMPLES: scratch },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let started = false;
  let reloads = 0;
  let lastLines = [];
  createInterface(primary.stderr).on('line', (line) => {
    if (line.startsWith('Breakwater is listening')) started = true;
    if (line.startsWith('Reloaded')) reloads++;
    lastLines = [...lastLines.slice(-29), line];
  });
  function fail(message) {
    console.error([...lastLines, message].join('\n'));
    process.exit(1);
  }
  primary.on('close', (code) => fail(`The gateway exited with ${code}`));
  await until(() => started, 'the gateway to start');

  async function workers() {
    await until(() => childrenOf(primary.pid).length === WORKERS, `${WORKERS} workers`);
    return childrenOf(primary.pid);
  }
  // One worker is never killed, since a new process would hide what the old one leaked.
  const [lasting] = await workers();
  let killed = false;
  const other = async () => (await workers()).find((pid) => pid !== lasting);
  let replaced = await other();
  setInterval(() => (write(), primary.kill('SIGHUP')), RELOAD_INTERVAL);

  return {
    reloads: () => reloads,
    killWorker() {
      killed = process.kill(replaced, 'SIGKILL');
    },
    async sample() {
      const current = await other();
      if (!childrenOf(primary.pid).includes(lasting) || (current !== replaced && !killed))
        fail('A worker ended without being killed');
      [replaced, killed] = [current, false];
      const [first, second, third] = await Promise.all([primary.pid, lasting, replaced].map(sampleOf));
      return { primary: first, 'lasting worker': second, 'replaced worker': third };
    },
  };
}
