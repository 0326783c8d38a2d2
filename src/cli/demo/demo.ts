// `breakwater demo`: a gateway over three local services under light traffic, all in this process and on loopback.
import { createGateway } from '../../gateway/gateway.js';
import type { GatewayConfig } from '../../gateway/options.js';
import { Backend } from './backend.js';
import { BROKER_URL, startCalculator } from './calculator.js';
import { controlServer, keyHandler } from './controls.js';
import { handOver, introduce } from './guide.js';
import { HOST, listenOn, usualOrAny } from './loopback.js';
import { narrate } from './narrator.js';
import { readKeys, say } from './terminal.js';
import { tour } from './tour.js';
import { Traffic } from './traffic.js';

const USAGE = `Usage: breakwater demo [--no-tour]

Runs a gateway over three local services under light traffic, and lets you break them.

  --no-tour  Do not kill and restore a service at the start`;

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** Resolves when the user has quit and everything is closed. */
export async function runDemo(args: string[]): Promise<void> {
  if (args.includes('--help') || args.includes('-h')) return say(USAGE);
  const unknown = args.find((arg) => arg !== '--no-tour');
  if (unknown !== undefined) throw new Error(`Unknown argument ${JSON.stringify(unknown)}.\n\n${USAGE}`);

  const quitting = new AbortController();
  const quit = (): void => quitting.abort();
  // Never removed, because npm forwards a second copy of each Ctrl-C.
  for (const name of SIGNALS) process.on(name, quit);
  process.stdout.on('error', quit);
  const cleanUp: (() => unknown)[] = [];
  try {
    await play(!args.includes('--no-tour'), quitting, (step) => cleanUp.unshift(step));
  } catch (error) {
    if (!quitting.signal.aborted) throw error;
  } finally {
    for (const step of cleanUp) await step();
  }
  say(
    '',
    'Stopped. To put Breakwater in front of your own service: breakwater start --to http://127.0.0.1:3000',
  );
}

async function play(
  withTour: boolean,
  quitting: AbortController,
  atEnd: (step: () => unknown) => void,
): Promise<void> {
  const ended = new Promise((resolve) => quitting.signal.addEventListener('abort', resolve));
  const backends = ['alpha', 'beta', 'gamma'].map((name) => new Backend(name));
  const victim = backends[1]!;
  atEnd(() => Promise.all(backends.map((backend) => backend.become('dead'))));
  await Promise.all(backends.map((backend) => backend.become('running')));
  const calculator = await startCalculator();
  atEnd(() => calculator.close());

  const gateway = createGateway(await config(backends));
  const orders = gateway.registry.getProxy('orders');
  atEnd(() => gateway.close({ timeout: 0 }));
  const { url, adminUrl } = await gateway.listen();
  narrate(orders, backends);
  const traffic = new Traffic(url);
  atEnd(() => traffic.stop());
  atEnd(() => orders.removeAllListeners());
  // Until the tour is over, keys can only quit.
  let onKey: ((key: string) => void) | undefined = undefined;
  const stopKeys = readKeys((key) => (key === 'ctrl-c' || key === 'q' ? quitting.abort() : onKey?.(key)));
  if (stopKeys) atEnd(stopKeys);
  introduce(url, adminUrl!, backends);
  if (withTour) await tour(orders, victim, traffic, quitting.signal);

  const controls = controlServer(backends);
  atEnd(() => controls.close().closeAllConnections());
  const controlUrl = `http://${HOST}:${await listenOn(controls, await usualOrAny(8081))}`;
  onKey = keyHandler(backends, victim);
  handOver(controlUrl, victim, stopKeys !== undefined);
  await ended;
}

async function config(backends: Backend[]): Promise<GatewayConfig> {
  return {
    listen: { host: HOST, port: await usualOrAny(8080) },
    admin: { host: HOST, port: await usualOrAny(9090) },
    defaults: {
      targets: backends.map(({ url }) => url),
      resilience: true,
      // Taking turns is easier to follow than the least-latency that `resilience` would choose.
      loadBalancing: { strategy: 'round-robin' },
      health: { enabled: true, interval: '2s' },
    },
    services: { orders: {}, catalog: { cache: { enabled: true, ttl: 3 } }, calc: { targets: [BROKER_URL] } },
    routes: [
      { path: '/orders', service: 'orders', stripPrefix: false },
      { path: '/catalog', service: 'catalog', stripPrefix: false },
      { path: '/calc', service: 'calc' },
    ],
  };
}
