// Sends calls, and matches the replies that come to one exclusive queue.
import type { ConsumeMessage } from 'amqplib';
import type { CallOptions, Message } from '../broker.js';
import { Header, readReply } from '../wire.js';
import type { Attendance } from './attendance.js';
import { ignore, notSent, noWorker, unavailable } from './errors.js';
import { readHeaders, writeMessage } from './format.js';
import type { Link } from './link.js';
import type { Publisher } from './publisher.js';

const MAX_CALLS = 100_000;
/** A longer expiration than the broker takes would close the channel. */
const MAX_EXPIRATION = 2 ** 31 - 1;

interface Call {
  id: string;
  options: CallOptions;
  deadline: number;
  sent: boolean;
  /** Without an error, the call has succeeded. */
  end(error?: Error): void;
}

export class Caller {
  readonly #calls = new Map<string, Call>();
  #count = 0;
  #replyQueue: string | undefined;
  #opening: Promise<void> | undefined;

  constructor(
    private readonly inbound: Link,
    private readonly outbound: Link,
    private readonly publisher: Publisher,
    private readonly attendance: Attendance,
  ) {
    publisher.on('interrupted', (why) => this.#interrupt(why));
    publisher.on('returned', ({ fields, properties }) => {
      attendance.forget(fields.routingKey);
      this.#calls.get(String(properties.correlationId))?.end(noWorker(fields.routingKey));
    });
  }

  call(queue: string, message: Message, options: CallOptions): Promise<void> {
    return new Promise((resolve, reject) => {
      const { signal } = options;
      signal.throwIfAborted();
      if (this.#calls.size >= MAX_CALLS) throw unavailable('has too many calls to answer');
      // Not the message's id, which a repeat of the call shares.
      const id = String(++this.#count);
      const abort = () => end(signal.reason);
      const end = (error?: Error) => {
        if (!this.#calls.delete(id)) return;
        signal.removeEventListener('abort', abort);
        this.inbound.release();
        this.outbound.release();
        if (error === undefined) resolve();
        else reject(error);
      };
      const call = { id, options, deadline: Date.now() + options.timeout, sent: false, end };
      this.#calls.set(id, call);
      this.inbound.hold();
      this.outbound.hold();
      signal.addEventListener('abort', abort);
      this.#send(queue, message, call).catch(end);
    });
  }

  async #send(queue: string, message: Message, call: Call): Promise<void> {
    const { depth } = this.attendance.recent(queue) ?? (await this.attendance.ask(queue));
    if (!this.#replyQueue)
      await (this.#opening ??= this.#listen().finally(() => (this.#opening = undefined)));

    const properties = writeMessage(message);
    // The expiration's clock stands still while an alarm holds a call back, so workers get the deadline too.
    (properties.headers as Record<string, string>)[Header.deadline] ??= String(Math.ceil(call.deadline));
    properties.expiration = Math.min(Math.max(Math.ceil(call.deadline - Date.now()), 1), MAX_EXPIRATION);
    properties.correlationId = call.id;
    properties.replyTo = this.#replyQueue;
    properties.mandatory = true;
    const outgoing = { exchange: '', key: queue, body: message.body, properties };
    const sending = {
      signal: call.options.signal,
      onSending: () => {
        if (!this.#replyQueue || this.#replyQueue !== properties.replyTo) throw unavailable('was lost');
        call.sent = true;
        call.options.onSending?.();
      },
    };
    // The reply is proof enough. A confirm is worth its cost only to hear that a queue with a backlog is full.
    if (depth > 0 || !this.publisher.tryWrite(outgoing, sending))
      await this.publisher.publish(outgoing, sending);
  }

  async #listen(): Promise<void> {
    try {
      const channel = await this.inbound.channel();
      const close = () => void channel.close().catch(ignore);
      channel.once('close', () => {
        this.#replyQueue = undefined;
        this.#interrupt('was lost during the call');
      });
      const { queue } = await channel.assertQueue('', { exclusive: true, durable: false, autoDelete: true });
      await channel.consume(queue, (reply) => (reply ? this.#receive(reply) : close()), { noAck: true });
      this.#replyQueue = queue;
    } catch (error) {
      throw notSent(error);
    }
  }

  #receive({ properties, content }: ConsumeMessage): void {
    const call = this.#calls.get(String(properties.correlationId));
    try {
      if (call?.options.onReply(readReply(readHeaders(properties), content))) call.end();
    } catch (error) {
      // amqplib would close the channel that every reply comes by.
      call?.end(error as Error);
    }
  }

  #interrupt(why: string): void {
    for (const call of this.#calls.values()) if (call.sent) call.end(unavailable(why, true));
  }
}
