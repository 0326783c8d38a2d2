// The queue behind a subscription to a topic exchange.
import { createHash } from 'node:crypto';
import type { BrokerEvent, SubscribeOptions } from '../broker.js';
import { isOperation, matches } from '../names.js';
import type { ConsumerPlan } from './consumer.js';
import { operationOf, readMessage } from './format.js';
import type { Retries } from './retries.js';
import type { Topology } from './topology.js';

const PREFETCH = 256;
/** Unless it is durable, a subscription this far behind loses its oldest events. */
const MAX_BACKLOG = 100_000;
/** Removes a group's queue that a restart of the broker left without consumers. */
const UNUSED_FOR = 60_000;
/** Leaves room for `:failed` in AMQP's 255 bytes. */
const MAX_QUEUE_NAME = 240;

export interface Interest extends SubscribeOptions {
  exchange: string;
  pattern: string;
  handle(event: BrokerEvent): void | Promise<void>;
}

function groupQueue({ exchange, pattern, group }: Interest): string | undefined {
  if (!group) return undefined;
  const prefix = `${exchange}:${group.service}:${group.durable ? 'durable' : 'live'}:`;
  const fits = prefix.length + pattern.length <= MAX_QUEUE_NAME;
  return prefix + (fits ? pattern : createHash('sha256').update(pattern).digest('hex'));
}

export function takeEvents(topology: Topology, retries: Retries, interest: Interest): ConsumerPlan {
  const { exchange, pattern, group } = interest;
  const shared = groupQueue(interest);
  const live = { autoDelete: true, maxLength: MAX_BACKLOG };
  return {
    concurrency: group?.concurrency ?? PREFETCH,
    onResumed: group?.durable ? undefined : () => interest.onGap?.(),

    async prepare(channel) {
      await topology.ensureExchange(exchange);
      if (shared) await topology.ensureQueue(shared, group?.durable ? {} : { ...live, expires: UNUSED_FOR });
      const queue =
        shared ?? (await channel.assertQueue('', { ...live, exclusive: true, durable: false })).queue;
      // AMQP's `#` also matches no segment at all.
      await channel.bindQueue(queue, exchange, pattern.replace(/>$/, '*.#'));
      return queue;
    },

    async handle(delivered) {
      // A copy that is tried again comes straight to the queue, without its routing key.
      const name = delivered.fields.exchange ? delivered.fields.routingKey : operationOf(delivered);
      // An exchange that was there before may be of a type that ignores the pattern.
      if (!matches(pattern, name)) return;
      const message = readMessage(delivered, name);
      if (shared && group?.durable && !(await retries.shouldRun(shared, delivered, message))) return;
      let status = 400;
      try {
        if (isOperation(name)) return await interest.handle({ ...message, position: undefined });
      } catch {
        status = 500;
      }
      if (shared && group?.durable) {
        await retries.failed({ queue: shared, delivered, message, status, attempts: group.attempts });
      }
    },
  };
}
