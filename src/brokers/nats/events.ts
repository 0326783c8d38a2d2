// Subscriptions to events: durable, from a stream's history, or live.
import type { BrokerEvent, Destination, SubscribeOptions, Subscription } from '../broker.js';
import { Backlog } from './backlog.js';
import type { Link } from './link.js';
import { consumeDurably } from './durable.js';
import { plainName, prefixOf, readMessage, type Received } from './format.js';
import { follow, positionOf, resumeAt } from './history.js';
import { covering, streamsUnder } from './streams.js';

export async function subscribe(
  link: Link,
  destination: Destination,
  pattern: string,
  { group, after, onGap }: SubscribeOptions,
  handle: (event: BrokerEvent) => void | Promise<void>,
): Promise<Subscription> {
  const subject = prefixOf(destination) + pattern;
  // NATS merges queue groups of one name across subjects, so each pattern needs its own.
  const queue = group && plainName(`${group.service}.${subject}`);
  const deliver = async (event: BrokerEvent) => handle(event);
  if (group?.durable && queue)
    return consumeDurably(link, destination, {
      ...group,
      kind: 'events',
      consumer: queue,
      subject,
      handle: (message, _attempt, position) =>
        deliver({ ...message, position }).then(
          () => 200,
          () => 500,
        ),
    });

  const take = (received: Received, position?: string) =>
    deliver({ ...readMessage(destination, received, position), position }).catch(() => {});
  const backlog = new Backlog(group?.concurrency ?? 1024);
  let position = after;
  let wasLive = false;

  const subscription = await link.keep(async (connection, broken) => {
    const streams =
      group || destination.envelope === 'nestjs'
        ? []
        : await streamsUnder(connection, destination.name, true);
    const stream = covering(streams, subject);
    // Reading any other kind of stream would take messages from it, or miss some.
    if (stream?.config.retention === 'limits') {
      const start = resumeAt(stream, position);
      if (start.gap || wasLive) onGap?.();
      wasLive = false;
      position = positionOf(stream.created, start.after);
      const next = (message: Received & { seq: number }) =>
        take(message, (position = positionOf(stream.created, message.seq)));
      return connection.whileAlive(
        follow(connection, stream.config.name, subject, start.after, next, broken),
      );
    }
    const listening = await connection.listen(subject, queue, (received) => {
      if (!backlog.add(received.data.length, () => take(received))) onGap?.();
    });
    if (wasLive || position !== undefined) onGap?.();
    [wasLive, position] = [true, undefined];
    return () => connection.drain(listening);
  });
  return { noHistory: wasLive, close: () => subscription.close().then(() => backlog.idle()) };
}
