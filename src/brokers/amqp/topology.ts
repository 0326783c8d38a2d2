// Looks at and declares queues and exchanges. A refusal closes its channel, so each step has one to itself.
import type { Channel, Options } from 'amqplib';
import { codeOf, ignore, NOT_FOUND, notSent } from './errors.js';
import type { Link } from './link.js';

export interface QueueLoad {
  workers: number;
  depth: number;
}

export class Topology {
  #spare: Channel | undefined;

  constructor(private readonly link: Link) {
    link.on('lost', () => (this.#spare = undefined));
  }

  /** `undefined` if there is no such queue. */
  async load(queue: string): Promise<QueueLoad | undefined> {
    const found = await this.#alone((channel) => channel.checkQueue(queue));
    return found && { workers: found.consumerCount, depth: found.messageCount };
  }

  /** One that exists is used as it is, whatever its type and arguments. */
  async ensureQueue(queue: string, options: Options.AssertQueue = {}): Promise<void> {
    if (await this.load(queue)) return;
    await this.#alone((channel) => channel.assertQueue(queue, { durable: true, ...options }));
  }

  async ensureExchange(exchange: string): Promise<void> {
    if (await this.#alone((channel) => channel.checkExchange(exchange))) return;
    await this.#alone((channel) => channel.assertExchange(exchange, 'topic', { durable: true }));
  }

  #alone<Result>(step: (channel: Channel) => Promise<Result>): Promise<Result | undefined> {
    return this.link.during(async () => {
      try {
        const spare = this.#spare;
        this.#spare = undefined;
        const channel = spare ?? (await this.link.channel());
        const result = await step(channel);
        if (this.#spare) channel.close().catch(ignore);
        else this.#spare = channel;
        return result;
      } catch (error) {
        if (codeOf(error) === NOT_FOUND) return undefined;
        throw notSent(error);
      }
    });
  }
}
