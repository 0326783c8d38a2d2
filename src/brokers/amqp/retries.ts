// What becomes of a job or durable event that failed. Its copy is confirmed before the original is acknowledged.
import { setTimeout as pause } from 'node:timers/promises';
import type { ConsumeMessage } from 'amqplib';
import { BrokerError, type Message } from '../broker.js';
import { Header } from '../wire.js';
import { attemptOf, FAILURES, writeMessage } from './format.js';
import type { Publisher } from './publisher.js';
import type { Topology } from './topology.js';

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 5000;
const PAUSE_AFTER_REFUSAL = 1000;

export interface Failure {
  queue: string;
  delivered: ConsumeMessage;
  message: Message;
  status: number;
  attempts: number;
}

export class Retries {
  constructor(
    private readonly publisher: Publisher,
    private readonly topology: Topology,
  ) {}

  /** Rejects if no copy was stored, so that the original stays. */
  async failed({ queue, delivered, message, status, attempts }: Failure): Promise<void> {
    const attempt = attemptOf(delivered);
    const again = status >= 500 && attempt < attempts;
    // No name of a user's has a colon.
    const key = again ? queue : `${queue}:failed`;
    const own = writeMessage(message);
    const outcome = { [FAILURES]: attempt, [Header.status]: again ? undefined : String(status) };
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
    try {
      if (again) await pause(Math.min(FIRST_PAUSE * 2 ** (attempt - 1), LONGEST_PAUSE));
      else await this.topology.ensureQueue(key);
      const copy = { exchange: '', key, body: message.body, properties };
      await this.publisher.publish(copy).catch((error: unknown) => {
        if (!(error instanceof BrokerError && error.kind === 'too_large')) throw error;
        // Other clients can send more headers than ours can. Without them, the message still moves on.
        return this.publisher.publish({ ...copy, properties: { ...properties, headers: outcome } });
      });
    } catch (error) {
      // The original comes straight back, and must not spin.
      await pause(PAUSE_AFTER_REFUSAL);
      throw error;
    }
  }
}
