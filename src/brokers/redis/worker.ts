// A BullMQ worker that outlasts a lost connection without having ioredis send anything again.
import type { Job, JobJson, Processor } from 'bullmq';
import type { Redis, RedisOptions } from 'ioredis';
import { drop } from '../../stores/redis-faults.js';
import { within } from '../../core/time/within.js';
import { loadBullMq } from './bullmq.js';
import type { Server } from './client.js';
import { pause } from './waiting.js';

/** A job whose worker has not been heard from for this long goes to another. */
const LOCK_DURATION = 5000;
/** A job that has lost this many workers may be what kills them, and is set aside. */
const MAX_TAKEOVERS = 10;
const FINISH_TRIES = 10;

/** A command waits for the next attempt to connect, and fails with it. One that has left fails with its connection. */
const RECONNECTING: RedisOptions = {
  enableOfflineQueue: true,
  retryStrategy: () => 250,
  // BullMQ's reads block for up to 10 s.
  socketTimeout: 15_000,
};

/** `data` is the job's JSON as it was stored. */
export type RawJob = Job<string>;

export interface RunningWorker {
  /** Takes nothing new, and resolves when the jobs in hand are reported. It may hang while Redis is away. */
  drain(): Promise<void>;
  destroy(): void;
}

export async function startWorker(
  server: Server,
  name: string,
  concurrency: number,
  process: Processor<string>,
): Promise<RunningWorker> {
  const clients: Redis[] = [];
  const connect = (overrides?: RedisOptions): Redis => {
    const client = server.client({ ...RECONNECTING, ...overrides });
    clients.push(client);
    // BullMQ makes its blocking connection this way, and we must be able to end it.
    return Object.assign(client, { duplicate: connect });
  };

  class Worker extends loadBullMq().Worker<string> {
    protected override createJob(json: JobJson, id: string): RawJob {
      return Object.assign(super.createJob({ ...json, data: '' }, id), { data: json.data ?? '' });
    }

    /** BullMQ would ask again at once, and spin while Redis is full. */
    protected override async moveToActive(token: string, workerName?: string): Promise<RawJob> {
      try {
        return await super.moveToActive(token, workerName);
      } catch (thrown) {
        await pause();
        throw thrown;
      }
    }

    /** BullMQ would count a report that was lost as the job's failure. The job's lock makes a second one harmless. */
    protected override async handleCompleted(
      result: unknown,
      job: RawJob,
      token: string,
      next?: () => boolean,
    ) {
      for (let tries = 0; tries < FINISH_TRIES; tries++) {
        try {
          return await super.handleCompleted(result, job, token, next);
        } catch (thrown) {
          // A numeric code is BullMQ's own verdict, such as that the job is no longer ours.
          if (typeof (thrown as { code?: unknown }).code === 'number' || destroyed) break;
          await pause();
        }
      }
      // No next job. BullMQ's types leave this case out, though it returns the same.
      return undefined as unknown as RawJob;
    }

    destroy(): void {
      destroyed = true;
      this.close(true).catch(() => {});
      void this.lockManager.close();
      clients.forEach(drop);
    }
  }

  let destroyed = false;
  const worker = new Worker(name, process, {
    connection: connect(),
    concurrency: Math.min(concurrency, Number.MAX_SAFE_INTEGER),
    autorun: false,
    lockDuration: LOCK_DURATION,
    lockRenewTime: 1000,
    stalledInterval: 1000,
    maxStalledCount: MAX_TAKEOVERS,
    runRetryDelay: 250,
    drainDelay: 1,
  }).on('error', () => {});
  try {
    await within(server.connectTimeout, worker.waitUntilReady(), 'Connecting');
  } catch (thrown) {
    worker.destroy();
    throw server.failure(thrown, false);
  }
  worker.run().catch(() => {});
  return {
    drain: () => (clients.every(({ status }) => status === 'ready') ? worker.close() : worker.pause()),
    destroy: () => worker.destroy(),
  };
}
