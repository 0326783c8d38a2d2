// The sender's side of one BullMQ queue.
import type { Job, JobJson, JobsOptions, Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import type { JobStatus, Load, Message, SendOptions } from '../broker.js';
import { WIRE_VERSION } from '../wire.js';
import { loadBullMq } from './bullmq.js';
import type { Server } from './client.js';
import type { Link } from './link.js';
import { type JobExtras, KEEP_RESULTS, parseJson, queueKey } from './format.js';

/** How long a sighting of a worker is trusted. Listing clients costs too much to do for each call. */
const SIGHTING = 250;

const WITHDRAW_UNSTARTED = `
if redis.call('HEXISTS', KEYS[1], 'processedOn') == 1 or redis.call('LREM', KEYS[2], -1, ARGV[1]) == 0 then return 0 end
return redis.call('DEL', KEYS[1])`;

const STATUS = `
local job = redis.call('HMGET', KEYS[1], 'name', 'progress', 'returnvalue', 'finishedOn')
if not job[1] then return nil end
if redis.call('ZSCORE', KEYS[2], ARGV[1]) then job[1] = 'completed'
elseif redis.call('ZSCORE', KEYS[3], ARGV[1]) then job[1] = 'failed'
elseif redis.call('EXISTS', KEYS[4]) == 1 then job[1] = 'active'
else job[1] = 'waiting' end
return job`;

export class JobQueue {
  private readonly bullmq = loadBullMq();
  /** Stores the body as it came. Parsing it again would round large numbers. */
  private readonly RawJob: typeof Job<string> = class extends this.bullmq.Job<string> {
    override asJSON(): JobJson {
      return { ...super.asJSON(), data: this.data };
    }
  };
  private readonly queues = new WeakMap<Redis, Queue>();
  private counting: Promise<number | undefined> | undefined = undefined;
  private sighted = -Infinity;

  constructor(
    readonly name: string,
    private readonly server: Server,
    private readonly link: Link,
  ) {}

  async add(message: Message, options: SendOptions, call?: { jobId: string }): Promise<void> {
    const breakwater: JobExtras = { version: WIRE_VERSION, id: message.id, headers: message.headers };
    if (call) breakwater.deadline = Math.ceil(Date.now() + options.timeout);
    // A call's result is read from the queue's event stream, so its job need not be kept.
    const settings: JobsOptions & { breakwater: JobExtras } = call
      ? { breakwater, jobId: call.jobId, removeOnComplete: true, removeOnFail: true }
      : { breakwater, jobId: message.id, removeOnComplete: KEEP_RESULTS, removeOnFail: false };
    await this.link.run(
      (client) => this.RawJob.create(this.on(client), message.name, message.body.toString(), settings),
      options,
    );
  }

  /** BullMQ refuses if a worker holds the job. */
  async remove(id: string): Promise<void> {
    await this.link.run((client) => this.on(client).remove(id));
  }

  /** True is proof that no worker ever had the job. */
  async withdrawUnstarted(id: string): Promise<boolean> {
    const keys = [this.key(id), this.key('wait')];
    return (await this.link.run((client) => client.eval(WITHDRAW_UNSTARTED, 2, ...keys, id))) === 1;
  }

  async status(id: string): Promise<JobStatus | undefined> {
    // The queue's own keys lie beside those of its jobs.
    if (!/^[\w-]+$/.test(id)) return undefined;
    const keys = [id, 'completed', 'failed', `${id}:lock`].map((part) => this.key(part));
    const found = await this.link.run(async (client) =>
      (await client.type(this.key(id))) === 'hash' ? client.eval(STATUS, 4, ...keys, id) : null,
    );
    if (!found) return undefined;
    const [state, progress, result, finished] = found as [JobStatus['state'], ...(string | null)[]];
    if (state === 'completed' && Date.now() - Number(finished) > KEEP_RESULTS.age * 1000) {
      await this.remove(id);
      return undefined;
    }
    return { state, progress: parseJson(progress), result: parseJson(result) };
  }

  /** BullMQ removes old results only when another job ends, and trims its events only by their number. */
  async sweep(): Promise<void> {
    const age = KEEP_RESULTS.age * 1000;
    await this.link.run(async (client) => {
      await this.on(client).clean(age, 10_000, 'completed');
      await client.xtrim(this.key('events'), 'MINID', Date.now() - age);
    });
  }

  async load(): Promise<Load> {
    const [workers, counts] = await Promise.all([
      this.workers(),
      this.link.run((client) =>
        Promise.all([
          client.llen(this.key('wait')),
          client.llen(this.key('paused')),
          client.zcard(this.key('prioritized')),
          client.zcard(this.key('delayed')),
        ]),
      ),
    ]);
    return { workers, depth: counts.reduce((sum, count) => sum + count) };
  }

  get workerSighted(): boolean {
    return performance.now() - this.sighted < SIGHTING;
  }

  forgetWorkers(): void {
    this.sighted = -Infinity;
  }

  /** `undefined` where the server does not let us list its clients. */
  workers(): Promise<number | undefined> {
    return (this.counting ??= this.link
      .run(async (client) => {
        const count = await this.countWorkers(client);
        this.sighted = count === 0 ? -Infinity : performance.now();
        return count;
      })
      .finally(() => (this.counting = undefined)));
  }

  /** BullMQ's own count includes workers of the same name in other databases. */
  private async countWorkers(client: Redis): Promise<number | undefined> {
    const name = ` name=bull:${Buffer.from(this.name).toString('base64')}`;
    try {
      return String(await client.client('LIST'))
        .split('\n')
        .filter((line) => line.includes(`${name} `) || line.includes(`${name}:w:`))
        .filter((line) => line.includes(` db=${this.server.db} `)).length;
    } catch (thrown) {
      if (/^(?:NOPERM|ERR unknown)/.test((thrown as Error).message)) return undefined;
      throw thrown;
    }
  }

  private key(part: string): string {
    return queueKey(this.name, part);
  }

  private on(client: Redis): Queue {
    let queue = this.queues.get(client);
    if (!queue) {
      // Without these BullMQ waits for a server that is down, and overwrites the queue's shared settings.
      const skips = { skipWaitingForReady: true, skipVersionCheck: true, skipMetasUpdate: true };
      queue = new this.bullmq.Queue(this.name, { connection: client, ...skips }).on('error', () => {});
      this.queues.set(client, queue);
    }
    return queue;
  }
}
