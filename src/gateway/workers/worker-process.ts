// One worker as the primary sees it.
import type { ChildProcess } from 'node:child_process';
import cluster from 'node:cluster';
import { relayLines } from '../../telemetry/logs/relay.js';
import type { LogDestination } from '../../telemetry/logs/options.js';
import { Channel } from './channel.js';
import { WORKER_VARIABLE } from './control.js';

/** How long the output of a worker that has ended is read on. A process that it started may hold the pipe open. */
const OUTPUT_TIMEOUT = 500;

export class WorkerProcess {
  readonly channel: Channel;
  /** Resolves when it handles messages, and rejects if it ends before that. */
  readonly loaded: Promise<void>;
  /** Resolves with how it ended, once its output has been read. */
  readonly ended: Promise<string>;
  /** Whether it has the config and its handlers. */
  started = false;
  failed = false;
  private readonly child: ChildProcess;

  constructor(number: number, output: LogDestination) {
    const worker = cluster.fork({ [WORKER_VARIABLE]: number });
    const child = (this.child = worker.process);
    const channel = (this.channel = new Channel(child, number));
    if (child.stdout) relayLines(child.stdout, output);
    this.ended = new Promise((resolve) => {
      // Any other error is a write to a worker that is ending.
      worker.on('error', (error) => child.pid === undefined && resolve(error.message));
      child.once('exit', (code, signal) => {
        const end = (): void => resolve(signal ?? `exit code ${code}`);
        this.failed = code !== 0;
        channel.close();
        // node:cluster waits for `disconnect`, which never comes if a socket was on its way to the worker.
        delete cluster.workers?.[worker.id];
        child.once('close', end);
        setTimeout(end, OUTPUT_TIMEOUT);
      });
    });
    this.loaded = new Promise((resolve, reject) => {
      channel.handle('hello', () => resolve());
      void this.ended.then((how) => reject(new Error(`Worker ${number} ended while starting (${how}).`)));
    });
    // It may be stopped before anything waits for it.
    this.loaded.catch(() => {});
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  kill(): void {
    this.child.kill('SIGKILL');
    this.channel.close();
  }
}
