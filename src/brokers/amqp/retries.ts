// What becomes of a job or durable event that failed. Its copy is confirmed before the original is acknowledged.
import { setTimeout as pause } from 'node:timers/promises';
import type { ConsumeMessage } from 'amqplib';
import { BrokerError, type Message } from '../broker.js';
import { Header } from '../wire.js';
import { ignore } from './errors.js';
import { attemptOf, countsRedeliveries, FAILURES, LOSSES, lossesOf, writeMessage } from './format.js';
import type { Publisher } from './publisher.js';
import type { Topology } from './topology.js';

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 5000;
const PAUSE_AFTER_REFUSAL = 1000;
/** A message that has lost this many workers may be what kills them. */
const MAX_LOSSES = 10;

type Outcome = Record<string, string | number | undefined>;

export interface Failure {
  queue: string;
  delivered: ConsumeMessage;
  message: Message;
  status: number;
  attempts: number;
}

export class Retries {
  readonly #replacing = new Set<Promise<unknown>>();

  constructor(
    private readonly publisher: Publisher,
    private readonly topology: Topology,
  ) {}

  /**
   * False if a copy has taken the message's place. A classic queue does not count redeliveries, so the count
   * is stored in a copy before a handler can crash over it again.
   */
  async shouldRun(queue: string, delivered: ConsumeMessage, message: Message): Promise<boolean> {
    const losses = lossesOf(delivered);
    const counts = { [FAILURES]: attemptOf(delivered) - 1, [LOSSES]: losses };
    if (losses >= MAX_LOSSES) {
      await this.#move(queue, delivered, message, { ...counts, [Header.status]: '500' });
      return false;
    }
    if (delivered.fields.redelivered && !countsRedeliveries(delivered)) {
      const copied = this.#copy(queue, delivered, message, counts).then(
        () => true,
        () => false,
      );
      // After a round trip on the consumers' connection, the original's acknowledgement has left.
      const settled: Promise<unknown> = copied
        .then(() => pause(0))
        .then(() => this.topology.load(queue))
        .catch(ignore)
        .finally(() => this.#replacing.delete(settled));
      this.#replacing.add(settled);
      // With a full queue or an alarm, the original runs: that is what makes room.
      if (await copied) return false;
    }
    // A crash between a copy and its original's acknowledgement would leave both.
    while (this.#replacing.size > 0) await Promise.all(this.#replacing);
    return true;
  }

  /** Rejects if no copy was stored, so that the original stays. */
  async failed({ queue, delivered, message, status, attempts }: Failure): Promise<void> {
    const attempt = attemptOf(delivered);
    const again = status >= 500 && attempt < attempts;
    if (again) await pause(Math.min(FIRST_PAUSE * 2 ** (attempt - 1), LONGEST_PAUSE));
    await this.#move(queue, delivered, message, {
      [FAILURES]: attempt,
      [LOSSES]: lossesOf(delivered) || undefined,
      [Header.status]: again ? undefined : String(status),
    });
  }

  /** An outcome with a status is final, and sets the message aside. */
  async #move(queue: string, delivered: ConsumeMessage, message: Message, outcome: Outcome): Promise<void> {
    // No name of a user's has a colon.
    const key = outcome[Header.status] ? `${queue}:failed` : queue;
    try {
      if (key !== queue) await this.topology.ensureQueue(key);
      await this.#copy(key, delivered, message, outcome);
    } catch (error) {
      // The original comes straight back, and must not spin.
      await pause(PAUSE_AFTER_REFUSAL);
      throw error;
    }
  }

  async #copy(key: string, delivered: ConsumeMessage, message: Message, outcome: Outcome): Promise<void> {
    const own = writeMessage(message);
    // The sender's headers keep their case and types, except those that would route the copy elsewhere.
    const headers = {
      ...delivered.properties.headers,
      CC: undefined,
      BCC: undefined,
      'x-delivery-count': undefined,
      ...outcome,
    };
    // A copy must not expire, and the broker closes the channel over another user's id.
    const kept = { ...delivered.properties, expiration: undefined, userId: undefined };
    const properties = {
      ...kept,
      messageId: own.messageId,
      type: own.type,
      headers,
      persistent: true,
      mandatory: true,
    };
    const copy = { exchange: '', key, body: message.body, properties };
    await this.publisher.publish(copy).catch((error: unknown) => {
      if (!(error instanceof BrokerError && error.kind === 'too_large')) throw error;
      // Other clients can send more headers than ours can. Without them, the message still moves on.
      return this.publisher.publish({ ...copy, properties: { ...properties, headers: outcome } });
    });
  }
}
