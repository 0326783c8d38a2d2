// One of several processes that serve the same ports. It has no admin port, and takes its config from the primary.
import cluster from 'node:cluster';
import { Lifecycle } from '../lifecycle.js';
import { planFrom, type Plan, type PlanSource } from '../plan/plan.js';
import { answerAdmin } from './admin-worker.js';
import { Channel } from './channel.js';
import { WORKER_VARIABLE, type Port } from './control.js';
import { connectionsFromPrimary } from './handover-worker.js';
import { joinSharedState } from './shared-worker.js';

const PRIMARY_GONE = new Set<string | undefined>(['EPIPE', 'ECONNRESET', 'ERR_IPC_CHANNEL_CLOSED']);

export interface WorkerHooks {
  onStart(gateway: Lifecycle, worker: number): void;
  /** Called once the worker has drained, with the error if that failed. */
  onStop(error?: unknown): void;
}

export function runWorker({ onStart, onStop }: WorkerHooks): void {
  const channel = new Channel(process, Number(process.env[WORKER_VARIABLE]));
  let gateway: Lifecycle | undefined;
  // node:cluster's own messages fail in this way when the primary has died.
  cluster.worker?.on('error', (error: NodeJS.ErrnoException) => {
    if (!PRIMARY_GONE.has(error.code)) throw error;
    process.exit(0);
  });

  const drain = (timeout?: number): void =>
    void (gateway?.close(timeout) ?? Promise.resolve()).then(() => onStop(), onStop);
  channel.handle('drain', drain);
  // A terminal signals the whole process group, and the primary acts for all.
  process.on('SIGINT', () => {}).on('SIGHUP', () => {});
  process.on('SIGTERM', () => drain());

  channel.handle('start', ({ source, ports }) => {
    const planOf = (from: PlanSource): Plan => {
      const plan = planFrom(from);
      return {
        ...plan,
        listeners: plan.listeners.map((one, index) => ({ ...one, port: ports[index]!.port })),
      };
    };
    const plan = planOf(source);
    gateway = createLifecycle(plan, channel, ports);
    follow(channel, gateway, plan, planOf);
    onStart(gateway, channel.worker);
  });
  channel.notify('hello', undefined);
}

/** Whatever works across processes attaches to the channel here, before the worker listens. */
function createLifecycle(plan: Plan, channel: Channel, ports: Port[]): Lifecycle {
  joinSharedState(channel);
  const gateway = new Lifecycle(plan, {
    worker: channel.worker,
    source: connectionsFromPrimary(channel, ports),
  });
  answerAdmin(channel, gateway.registry);
  return gateway;
}

function follow(channel: Channel, gateway: Lifecycle, first: Plan, planOf: (from: PlanSource) => Plan): void {
  let [previous, current, next] = [first, first, first];
  channel.handle('listen', async () => (await gateway.listen()).urls);
  channel.handle('ready', () => gateway.ready);
  channel.handle('prepare', (source) => {
    previous = current;
    return gateway.prepare((next = planOf(source)));
  });
  channel.handle('commit', () => gateway.reload((current = next)));
  channel.handle('abort', () =>
    current === previous ? gateway.abandon() : gateway.reload((current = previous)),
  );
}
