// The process that the command started, when there are workers. It runs no services: it starts, reloads, replaces
// and drains the workers. Starts and reloads run one at a time, so every worker has the config in force.
import cluster from 'node:cluster';
import { asError } from '../../core/http/errors.js';
import { OptionsError } from '../../core/options/check.js';
import { MAX_DELAY, now } from '../../core/time/alarm.js';
import { within } from '../../core/time/within.js';
import { StdoutWriter } from '../../telemetry/logs/stdout-writer.js';
import type { Addresses } from '../lifecycle.js';
import type { Plan } from '../plan/plan.js';
import { needRestart } from '../plan/restart.js';
import type { Phase } from '../server/admin.js';
import { newTicketKeys, scheduleTicketRenewal } from '../server/ticket-keys.js';
import { WorkersAdmin } from './admin.js';
import type { Channel, Name, Payload } from './channel.js';
import type { Port } from './control.js';
import { Handover } from './handover.js';
import { SharedState } from './shared-primary.js';
import { WorkerProcess } from './worker-process.js';

/** For each step of a start or a reload. It is longer than a plugin's `onLoad` may take. */
const STEP_TIMEOUT = 60_000;
/** How long after the end of its drain a worker is killed. Plugins and logs need some of it. */
const KILL_GRACE = 15_000;
const FIRST_BACK_OFF = 100;
const MAX_BACK_OFF = 10_000;
/** A worker that has lived this long starts the back-off anew. */
const STABLE_AFTER = 30_000;

export interface PrimaryOptions {
  count: number;
  /** The module that calls `runWorker`. */
  entry: string;
  report(message: string): void;
}

export class Primary {
  phase: Phase = 'starting';
  /** Set when the config came from a file. */
  reloadFile: (() => Promise<string>) | undefined;

  private readonly workers = new Set<WorkerProcess>();
  private readonly output = new StdoutWriter();
  private readonly backOffs = new Map<number, number>();
  private readonly shared = new SharedState();
  private readonly admin: WorkersAdmin;
  private readonly handover = new Handover();
  private ports: Port[] = [];
  private ticketRenewal: NodeJS.Timeout | undefined;
  private queue: Promise<unknown> = Promise.resolve();
  private closing: Promise<void> | undefined;

  constructor(
    private plan: Plan,
    private readonly options: PrimaryOptions,
  ) {
    this.admin = new WorkersAdmin(this, options.count, this.shared);
  }

  /** The config in force. */
  get config(): Plan {
    return this.plan;
  }

  /** Those of the live workers that have built their gateway. */
  get channels(): Channel[] {
    return this.running.map(({ channel }) => channel);
  }

  async listen(): Promise<Addresses> {
    try {
      return await this.enqueue(() => this.open());
    } catch (error) {
      await this.close(0).catch(() => {});
      throw error;
    }
  }

  /** Every worker takes the plan, or none keeps it. */
  reload(plan: Plan): Promise<void> {
    return this.enqueue(async () => {
      const problems = needRestart(this.plan, plan);
      if (problems.length > 0) throw new OptionsError('gateway config', problems);
      const workers = this.running;
      if (workers.length === 0) throw new Error('No worker is running that could try the config.');
      try {
        await askAll(workers, 'prepare', plan.source);
        await askAll(workers, 'commit', undefined);
      } catch (error) {
        // One that cannot go back is replaced by one that starts on the old config.
        await Promise.all(
          workers.map((one) => one.channel.request('abort', undefined, STEP_TIMEOUT).catch(() => one.kill())),
        );
        throw error;
      }
      this.plan = plan;
      // As in a single process, no session outlives the certificate that a reload has replaced.
      this.renewTicketKeys();
    });
  }

  /** A `timeout` replaces the config's `shutdown`. */
  close(timeout?: number): Promise<void> {
    this.phase = 'draining';
    return (this.closing ??= this.shutDown(timeout));
  }

  private get running(): WorkerProcess[] {
    return [...this.workers].filter(({ started, channel }) => started && !channel.closed);
  }

  private enqueue<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.queue.then(() => {
      if (this.closing) throw new Error('The gateway is closed');
      return work();
    });
    this.queue = result.catch(() => {});
    return result;
  }

  private async open(): Promise<Addresses> {
    const { count, entry } = this.options;
    const adminUrl = await this.admin.listen();
    this.ports = await this.handover.listen(this.plan.listeners);
    this.ticketRenewal = scheduleTicketRenewal(() => this.renewTicketKeys());
    cluster.setupPrimary({
      exec: entry,
      args: [],
      serialization: 'advanced',
      stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
    });
    process.once('exit', () => this.workers.forEach((worker) => worker.kill()));
    const workers = Array.from({ length: count }, (_, index) => this.fork(index + 1));
    const urls = (await Promise.all(workers.map((worker) => this.start(worker))))[0]!;
    for (const worker of workers) this.replaceWhenEnded(worker);
    void Promise.allSettled(workers.map(({ channel }) => channel.request('ready', undefined))).then(() => {
      if (this.phase === 'starting') this.phase = 'ready';
    });
    return { url: urls[0]!, urls, adminUrl };
  }

  private renewTicketKeys(): void {
    this.ports = this.ports.map(({ port }) => ({ port, ticketKeys: newTicketKeys() }));
    const keys = this.ports.map(({ ticketKeys }) => ticketKeys);
    for (const channel of this.channels) channel.notify('ticketKeys', keys);
  }

  private fork(number: number): WorkerProcess {
    if (this.closing) throw new Error('The gateway is closed');
    const worker = new WorkerProcess(number, this.output);
    this.workers.add(worker);
    this.shared.serve(worker.channel);
    this.handover.serve(worker);
    void worker.ended.then(() => this.workers.delete(worker));
    return worker;
  }

  private async start(worker: WorkerProcess): Promise<string[]> {
    const { channel } = worker;
    await within(STEP_TIMEOUT, worker.loaded, `Worker ${channel.worker}`);
    const built = channel.request('start', { source: this.plan.source, ports: this.ports }, STEP_TIMEOUT);
    worker.started = true;
    await built;
    return channel.request('listen', undefined, STEP_TIMEOUT);
  }

  private replaceWhenEnded(worker: WorkerProcess): void {
    const number = worker.channel.worker;
    const since = now();
    void worker.ended.then((how) => {
      if (this.closing) return;
      const last = now() - since < STABLE_AFTER ? this.backOffs.get(number) : undefined;
      const delay = last === undefined ? FIRST_BACK_OFF : Math.min(2 * last, MAX_BACK_OFF);
      this.backOffs.set(number, delay);
      this.options.report(
        `Worker ${number} (pid ${worker.pid}) ended (${how}). Replacing it in ${delay} ms.`,
      );
      setTimeout(() => {
        if (!this.closing) this.replace(number);
      }, delay);
    });
  }

  private replace(number: number): void {
    const worker = this.fork(number);
    this.replaceWhenEnded(worker);
    this.enqueue(() => this.start(worker)).then(
      () => this.options.report(`Worker ${number} (pid ${worker.pid}) is serving.`),
      (error) => {
        if (this.closing) return;
        this.options.report(`Worker ${number} could not start: ${asError(error).message}`);
        worker.kill();
      },
    );
  }

  private async shutDown(timeout: number | undefined): Promise<void> {
    const { shutdown } = this.plan;
    const workers = [...this.workers];
    const serving = this.running;
    const delay = timeout === undefined ? shutdown.delay : 0;
    const closePorts = delay > 0 ? setTimeout(() => this.handover.stop(), delay) : void this.handover.stop();
    for (const worker of workers)
      if (!worker.started || !worker.channel.notify('drain', timeout)) worker.kill();
    const limit = Math.min((timeout ?? shutdown.delay + shutdown.timeout) + KILL_GRACE, MAX_DELAY);
    const timer = setTimeout(() => workers.forEach((worker) => worker.kill()), limit);
    await Promise.all(workers.map(({ ended }) => ended));
    clearTimeout(timer);
    clearTimeout(closePorts);
    clearInterval(this.ticketRenewal);
    this.handover.destroy();
    this.admin.close();
    const failed = serving.find((worker) => worker.failed);
    if (failed)
      throw new Error(`Worker ${failed.channel.worker} did not finish draining (${await failed.ended}).`);
  }
}

/** Waits for every answer, so that none is still at work when the first failure is thrown. */
async function askAll<N extends Name>(workers: WorkerProcess[], name: N, payload: Payload<N>): Promise<void> {
  const answers = workers.map(({ channel }) => channel.request(name, payload, STEP_TIMEOUT));
  await Promise.allSettled(answers);
  await Promise.all(answers);
}
