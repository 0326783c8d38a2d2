// Calls as BullMQ jobs. Their progress and results come from the queue's event stream.
import { randomUUID } from 'node:crypto';
import { abortable } from '../../core/time/cancellation.js';
import { bareReply } from '../wire.js';
import { BACKGROUND } from '../../core/time/context.js';
import { BrokerError, type CallOptions, type Message } from '../broker.js';
import type { Server } from './client.js';
import { Link } from './link.js';
import { type Entry, jsonReply, queueKey, readFields, unwrap } from './format.js';
import type { JobQueue } from './queue.js';
import { lastPosition, readAfter } from './streams.js';
import { Waiters } from './waiters.js';

/** How often calls that still wait make us look for a worker. */
const RECHECK = 500;
const BATCH = 1000;

export class Calls {
  private readonly waiters = new Waiters();
  private readonly reader: Link;
  private readonly key: string;
  private starting: Promise<void> | undefined = undefined;
  private reading = false;
  private nextCheck = 0;

  constructor(
    private readonly queue: JobQueue,
    server: Server,
  ) {
    this.reader = new Link(server);
    this.key = queueKey(queue.name, 'events');
  }

  async call(message: Message, options: CallOptions): Promise<void> {
    const { queue } = this;
    if (!queue.workerSighted && (await abortable(queue.workers(), options.signal)) === 0)
      throw this.noWorker();
    while (!this.reading)
      await abortable((this.starting ??= BACKGROUND.run(() => this.start())), options.signal);
    // Each try has a job of its own, since BullMQ ignores an id that it knows.
    const jobId = randomUUID();
    let adding: Promise<void> | undefined;
    try {
      await this.waiters.wait(jobId, options, () => (adding = queue.add(message, options, { jobId })));
    } catch (thrown) {
      if (!(thrown instanceof BrokerError) || thrown.sent) {
        const remove = (): Promise<void> => queue.remove(jobId);
        adding?.then(remove, remove).catch(() => {});
      }
      throw thrown;
    }
  }

  close(): void {
    this.reader.close();
  }

  private async start(): Promise<void> {
    try {
      const position = await this.reader.run((client) => lastPosition(client, this.key));
      this.reading = true;
      void this.read(position);
    } finally {
      this.starting = undefined;
    }
  }

  /** Ends when no call waits, so that an idle gateway reads nothing. */
  private async read(position: string): Promise<void> {
    try {
      for (let idle = 0; idle < 2; idle = this.waiters.size > 0 ? 0 : idle + 1) {
        const entries = await this.reader.run((client) => readAfter(client, this.key, position, BATCH));
        for (const entry of entries) this.dispatch(entry);
        position = entries.at(-1)?.[0].toString() ?? position;
        if (performance.now() > this.nextCheck) void this.withdrawStranded();
      }
    } catch {
      this.waiters.failAll();
    }
    this.reading = false;
  }

  private dispatch(entry: Entry): void {
    // BullMQ puts the event's kind first. Most are of no use here.
    const kind = entry[1]?.[1]?.toString();
    if (kind !== 'completed' && kind !== 'failed' && kind !== 'progress') return;
    const fields = readFields(entry);
    const text = (name: string): string => fields.get(name)?.toString() ?? '';
    const id = text('jobId');
    if (!this.waiters.has(id)) return;
    if (kind === 'progress') return this.waiters.reply(id, jsonReply('progress', text('data')));
    // The text of another worker's exception is not for clients.
    if (kind === 'failed') return this.waiters.reply(id, unwrap(text('failedReason')) ?? bareReply(500));
    const value = text('returnvalue') || 'null';
    this.waiters.reply(id, unwrap(value) ?? jsonReply('result', value));
  }

  /** The last worker may leave after a call was stored. */
  private async withdrawStranded(): Promise<void> {
    this.nextCheck = Infinity;
    try {
      const ids = this.waiters.olderThan(RECHECK);
      if (ids.length === 0 || (await this.queue.workers()) !== 0) return;
      for (const id of ids) {
        if (await this.queue.withdrawUnstarted(id)) this.waiters.fail(id, this.noWorker());
      }
    } catch {
      // The reader notices a lost server too, and fails the calls.
    } finally {
      this.nextCheck = performance.now() + RECHECK;
    }
  }

  private noWorker(): BrokerError {
    return new BrokerError('no_worker', false, `No worker listens on the queue ${this.queue.name}`);
  }
}
