// One channel that publishes, and the messages that it has had no confirm for.
import type { Channel, ConfirmChannel, Message, Options } from 'amqplib';
import { GatewayError } from '../../core/http/errors.js';
import { ACCESS_REFUSED, codeOf, ignore, noWorker, tooLarge, unavailable } from './errors.js';

export interface Outgoing {
  /** Empty to send straight to the queue that `key` names. */
  exchange: string;
  key: string;
  body: Buffer;
  properties: Options.Publish;
}

interface Unconfirmed {
  message: Outgoing;
  returned: boolean;
  reject(error: Error): void;
}

/** The sender's fault, which must not count against the target's circuit breaker. */
const forbiddenName = () =>
  new GatewayError('forbidden', { message: 'The broker does not allow this event' });

export class Lane {
  /** The broker's size limit, if it closed this channel over it. */
  sizeLimit: number | undefined;
  closed = false;
  #forbidden = false;
  readonly #unconfirmed = new Set<Unconfirmed>();

  constructor(readonly channel: ConfirmChannel) {
    channel.on('error', (error: Error) => {
      this.#forbidden = codeOf(error) === ACCESS_REFUSED && error.message.includes('access to topic');
      const limit = /larger than (?:configured )?max size (\d+)/.exec(error.message)?.[1];
      if (limit) this.sizeLimit = Number(limit);
    });
    // Ahead of amqplib's own listener, which reports a close as if it were a nack.
    channel.prependListener('close', () => {
      this.closed = true;
      // Only when there is one message is it certain which the broker refused.
      if (this.#forbidden && this.#unconfirmed.size === 1)
        for (const { reject } of this.#unconfirmed) reject(forbiddenName());
      this.abandon('was lost before it confirmed the message');
    });
    // A message without a route is confirmed too, straight after it is returned.
    channel.on('return', ({ fields, properties }: Message) => {
      for (const entry of this.#unconfirmed) {
        const { key, properties: own } = entry.message;
        if (entry.returned || key !== fields.routingKey || own.messageId !== properties.messageId) continue;
        entry.returned = true;
        break;
      }
    });
  }

  publish(message: Outgoing): Promise<void> {
    return new Promise((resolve, reject) => {
      const entry = { message, returned: false, reject };
      write(this.channel, message, (nack) => {
        this.#unconfirmed.delete(entry);
        // On an exchange, other queues may have taken what a full one refused.
        if (nack)
          reject(unavailable('refused the message: a queue is full or failing', message.exchange !== ''));
        else if (entry.returned) reject(noWorker(message.key));
        else resolve();
      });
      this.#unconfirmed.add(entry);
    });
  }

  abandon(why: string): void {
    for (const { message, reject } of this.#unconfirmed) {
      reject(message.body.length > (this.sizeLimit ?? Infinity) ? tooLarge() : unavailable(why, true));
    }
    this.#unconfirmed.clear();
  }

  async close(): Promise<void> {
    await this.channel.close().catch(ignore);
  }
}

/** False if the channel's buffer is now full. amqplib encodes before it writes, so after a throw nothing has left. */
export function write(channel: Channel, message: Outgoing, confirmed?: (nack: unknown) => void): boolean {
  const { exchange, key, body, properties } = message;
  try {
    return (channel as ConfirmChannel).publish(exchange, key, body, properties, confirmed);
  } catch (error) {
    throw error instanceof RangeError ? tooLarge() : unavailable('did not take the message');
  }
}
