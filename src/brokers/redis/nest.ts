// NestJS's Redis transport: a request goes to the pattern's channel, and all replies come on `<pattern>.reply`.
import type { Redis } from 'ioredis';
import { abortable } from '../../core/time/cancellation.js';
import { BACKGROUND } from '../../core/time/context.js';
import {
  BrokerError,
  type BrokerEvent,
  type CallOptions,
  type Message,
  type SendOptions,
} from '../broker.js';
import { randomUUID } from 'node:crypto';
import type { Server } from './client.js';
import { Link } from './link.js';
import { jsonReply, parseJson } from './format.js';
import type { Reader } from './subscription.js';
import { Waiters } from './waiters.js';
import { pause } from './waiting.js';

// PUBLISH alone counts pattern listeners, such as a monitor, which will never answer.
const PUBLISH_TO_WORKER = `
if redis.call('PUBSUB', 'NUMSUB', ARGV[1])[2] == 0 then return 0 end
return redis.call('PUBLISH', ARGV[1], ARGV[2])`;

const idOf = (text: string): string => String((parseJson(text) as { id?: unknown } | null | undefined)?.id);
const noWorker = (): BrokerError =>
  new BrokerError('no_worker', false, 'No NestJS service listens for this pattern');

export class NestChannels {
  private readonly waiters = new Waiters();
  private readonly replies: Link;
  /** Bounded by the patterns in the options. */
  private subscribed = new Set<string>();
  private pinging = false;

  constructor(
    server: Server,
    private readonly link: Link,
  ) {
    this.replies = new Link(server, (client) => {
      const channels = (this.subscribed = new Set());
      this.waiters.failAll();
      client.on('message', (_channel: string, text: string) => {
        if (this.waiters.size > 0) this.waiters.reply(idOf(text), jsonReply('result', text));
      });
      client.on('end', () => {
        channels.clear();
        if (channels === this.subscribed) this.waiters.failAll();
      });
    });
  }

  async call({ name, body }: Message, options: CallOptions): Promise<void> {
    const channel = `${name}.reply`;
    if (!this.subscribed.has(channel)) {
      await abortable(
        this.replies.run((client) => client.subscribe(channel).then(() => this.subscribed.add(channel))),
        options.signal,
      );
    }
    await this.waiters.wait(idOf(body.toString()), options, async () => {
      if (!this.pinging) void BACKGROUND.run(() => this.ping());
      const count = await this.link.run((client) => client.eval(PUBLISH_TO_WORKER, 0, name, body), options);
      if (count === 0) throw noWorker();
    });
  }

  async emit({ name, body }: Message, options: SendOptions): Promise<void> {
    if ((await this.link.run((client) => client.publish(name, body), options)) === 0) throw noWorker();
  }

  close(): void {
    this.replies.close();
  }

  /** A subscriber is sent nothing when Redis freezes. A ping that goes unanswered ends the connection. */
  private async ping(): Promise<void> {
    this.pinging = true;
    for (await pause(); this.waiters.size > 0; await pause()) {
      await this.replies.run((client) => client.ping()).catch(() => {});
    }
    this.pinging = false;
  }
}

/** Follows the events that NestJS clients emit. Channels have no history. */
export function nestReader(
  pattern: string,
  handle: (event: BrokerEvent) => Promise<void>,
  onGap?: () => void,
): Reader {
  let joined = false;
  return {
    async join(client: Redis) {
      client
        .removeAllListeners('pmessageBuffer')
        .on('pmessageBuffer', (_glob, channel: Buffer, body: Buffer) => {
          // Requests and replies share these channels, and have an id.
          if ((parseJson(body.toString()) as { id?: unknown } | null | undefined)?.id !== undefined) return;
          handle({
            id: randomUUID(),
            name: channel.toString(),
            headers: {},
            body,
            position: undefined,
          }).catch(() => {});
        });
      await client.psubscribe(pattern.replace('>', '*'));
      if (joined) onGap?.();
      joined = true;
    },
    read: (client) => client.ping().then(() => pause),
  };
}
