// Consumes one queue on a channel of its own, and sets it up again after a loss.
import { setTimeout as pause } from 'node:timers/promises';
import type { Channel, ConsumeMessage } from 'amqplib';
import type { Subscription } from '../broker.js';
import { ignore, notSent, Refused, unavailable } from './errors.js';
import type { Link } from './link.js';

const RETRY_PAUSE = 250;
const MAX_PREFETCH = 65_535;

export interface ConsumerPlan {
  concurrency: number;
  /** Declares what is needed, and gives the queue's name. */
  prepare(channel: Channel): Promise<string>;
  /** The message is acknowledged when this resolves, and goes back to the queue if it rejects. */
  handle(message: ConsumeMessage): Promise<void>;
  onResumed?(): void;
}

export class Consumer implements Subscription {
  #current: { channel: Channel; tag: string } | undefined;
  #starting: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  readonly #running = new Set<Promise<void>>();
  /** At most `concurrency`: a new channel's messages, while handlers from a lost one still run. */
  #held: [Channel, ConsumeMessage][] = [];

  constructor(
    private readonly link: Link,
    private readonly plan: ConsumerPlan,
  ) {}

  /** If `patient`, this waits for a broker that is not up yet. */
  async start(patient: boolean): Promise<void> {
    while (!this.#closing) {
      try {
        await this.#listen();
        break;
      } catch (error) {
        if (!patient || error instanceof Refused) throw error;
        await pause(RETRY_PAUSE);
      }
    }
    if (this.#closing) throw unavailable('connection is closed');
    this.#timer = setInterval(() => {
      if (!this.#current && !this.#starting) this.#listen().then(this.plan.onResumed).catch(ignore);
    }, RETRY_PAUSE).unref();
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#drain());
  }

  /** Stops at once. The broker gives what is unfinished to another consumer when the connection ends. */
  abandon(): void {
    clearInterval(this.#timer);
    this.#closing ??= Promise.resolve();
  }

  async #drain(): Promise<void> {
    clearInterval(this.#timer);
    await this.#starting?.catch(ignore);
    const current = this.#current;
    if (current) await this.link.during(() => current.channel.cancel(current.tag)).catch(ignore);
    while (this.#running.size > 0) await Promise.all(this.#running);
    if (current) await this.link.during(() => current.channel.close()).catch(ignore);
  }

  #listen(): Promise<void> {
    this.#starting = this.link.during(async () => {
      let channel: Channel | undefined;
      try {
        await this.#consume((channel = await this.link.channel()));
      } catch (error) {
        channel?.close().catch(ignore);
        throw notSent(error);
      } finally {
        this.#starting = undefined;
      }
    });
    return this.#starting;
  }

  async #consume(channel: Channel): Promise<void> {
    let open = true;
    channel.once('close', () => {
      open = false;
      if (this.#current?.channel === channel) this.#current = undefined;
      this.#held = this.#held.filter(([from]) => from !== channel);
    });
    const queue = await this.plan.prepare(channel);
    await channel.prefetch(Math.min(this.plan.concurrency, MAX_PREFETCH));
    const { consumerTag } = await channel.consume(queue, (message) => {
      // Without a message, the broker has cancelled us: the queue was deleted.
      if (!message) channel.close().catch(ignore);
      else if (this.#running.size < this.plan.concurrency) this.#run(channel, message);
      else this.#held.push([channel, message]);
    });
    if (open) this.#current = { channel, tag: consumerTag };
  }

  #run(channel: Channel, message: ConsumeMessage): void {
    const running: Promise<void> = this.plan
      .handle(message)
      .then(
        () => channel.ack(message),
        () => channel.nack(message),
      )
      // The channel has closed, and the broker has taken the message back.
      .catch(ignore)
      .then(() => {
        this.#running.delete(running);
        const next = this.#held.shift();
        if (next) this.#run(...next);
      });
    this.#running.add(running);
  }
}
