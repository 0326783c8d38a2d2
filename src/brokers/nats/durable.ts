// Works through a durable JetStream consumer, for jobs and durable events: pulls, acknowledges, retries and sets aside.
import type { Msg } from '@nats-io/transport-node';
import {
  BrokerError,
  type ConsumerOptions,
  type Destination,
  type Message,
  type Subscription,
} from '../broker.js';
import { Backlog } from './backlog.js';
import type { Link } from './link.js';
import { bodyOf, headersOf, plainName, readMessage } from './format.js';
import { positionOf } from './history.js';
import type { Connection } from './connection.js';
import { once } from './send.js';
import { API_TIMEOUT_MS, assertKeepsJobs, ensureStream, manager, NANOS_PER_MS, store } from './streams.js';

const FAILED = 'breakwater-failed';
/** A message whose worker is silent for this long goes to another. */
const ACK_WAIT_MS = 10_000;
const WORKING_EVERY_MS = 2000;
const PULL_MS = 2000;
const MAX_BATCH = 256;
const CONSUMER_NOT_FOUND = 10014;
const retryDelay = (attempt: number) => Math.min(100 * 2 ** (attempt - 1), 30_000);

export interface Durable extends ConsumerOptions {
  kind: 'jobs' | 'events';
  consumer: string;
  subject: string;
  /** Gives an HTTP status, and does not reject. */
  handle(message: Message, attempt: number, position: string): Promise<number>;
}

export async function consumeDurably(
  link: Link,
  destination: Destination,
  durable: Durable,
): Promise<Subscription> {
  const inHand = new Backlog(Infinity);
  let active = 0;
  let pull = () => {};

  // An acknowledgement is good on any connection. If it is lost, the message comes again.
  const tell = ({ reply }: Msg, text: string) =>
    link
      .use((connection) => connection.publish({ subject: reply!, body: Buffer.from(text) }))
      .catch(() => {});

  async function work(received: Msg, created: string): Promise<void> {
    const { stream, attempt, sequence } = readAckSubject(received.reply!);
    const position = positionOf(created, sequence);
    const working = setInterval(() => void tell(received, '+WPI'), WORKING_EVERY_MS).unref();
    try {
      // More deliveries than attempts means that workers died with it, or that setting it aside failed.
      const status =
        attempt > durable.attempts
          ? 500
          : await durable.handle(readMessage(destination, received, position), attempt, position);
      if (status >= 500 && attempt < durable.attempts) return await retry();
      const id = `${stream}:${durable.consumer}:${position}`;
      if (status >= 400)
        await link.use((connection) => setAside(connection, durable.service, received, status, id));
      await tell(received, '+ACK');
    } catch {
      await retry();
    } finally {
      clearInterval(working);
      active--;
      pull();
    }

    function retry() {
      return tell(received, `-NAK ${JSON.stringify({ delay: retryDelay(attempt) * NANOS_PER_MS })}`);
    }
  }

  const subscription = await link.keep(async (connection, broken) => {
    const stream = await ensureStream(connection, durable.kind, destination.name, durable.subject, true);
    if (durable.kind === 'jobs') assertKeepsJobs(stream);
    await connection.whileAlive(ensureConsumer(connection, stream.config.name, durable));

    // The client's own loop fetches ahead, which would keep messages from workers that are free.
    const inbox = connection.client.core.createInbox();
    const subject = `$JS.API.CONSUMER.MSG.NEXT.${stream.config.name}.${durable.consumer}`;
    let asked = 0;
    let overdue: NodeJS.Timeout | undefined;
    const listening = await connection.listen(inbox, undefined, (received) => {
      if (received.reply) {
        asked--;
        active++;
        inHand.add(0, () => work(received, stream.created));
      } else if (received.headers?.code === 408) asked = 0;
      else return broken();
      pull();
    });
    pull = () => {
      if (asked > 0) return;
      clearTimeout(overdue);
      asked = Math.min(durable.concurrency - active, MAX_BATCH);
      if (asked <= 0) return;
      const body = Buffer.from(JSON.stringify({ batch: asked, expires: PULL_MS * NANOS_PER_MS }));
      connection.tryPublish({ subject, body }, inbox);
      overdue = setTimeout(broken, PULL_MS * 2).unref();
    };
    pull();
    return async () => {
      pull = () => {};
      clearTimeout(overdue);
      await connection.drain(listening);
    };
  });
  return { close: () => subscription.close().then(() => inHand.idle()) };
}

/** A consumer that exists keeps its settings. */
async function ensureConsumer(
  connection: Connection,
  stream: string,
  { consumer, subject, kind }: Durable,
): Promise<void> {
  const { consumers } = await manager(connection);
  await consumers.info(stream, consumer).catch((error: { code?: number }) => {
    if (error.code !== CONSUMER_NOT_FOUND) throw error;
    return consumers.add(stream, {
      durable_name: consumer,
      filter_subject: subject,
      deliver_policy: kind === 'jobs' ? 'all' : 'new',
      ack_policy: 'explicit',
      ack_wait: ACK_WAIT_MS * NANOS_PER_MS,
      max_ack_pending: 65_536,
    });
  });
}

/** `$JS.ACK.stream.consumer.deliveries.sequence…`. Newer servers may put a domain and an account before the stream. */
function readAckSubject(subject: string) {
  const tokens = subject.split('.');
  const [stream, , attempt, sequence] = tokens.slice(tokens.length === 9 ? 2 : 4);
  return { stream, attempt: Number(attempt), sequence: Number(sequence) };
}

async function setAside(
  connection: Connection,
  service: string,
  received: Msg,
  status: number,
  id: string,
): Promise<void> {
  const subject = `${FAILED}.${plainName(service)}.${received.subject}`;
  const stream = await ensureStream(connection, 'failed', FAILED, subject);
  assertKeepsJobs(stream);
  const headers = { ...headersOf(received), 'breakwater-failure': String(status) };
  const body = bodyOf(received);
  const signal = AbortSignal.timeout(API_TIMEOUT_MS);
  await store(connection, stream.config.name, once({ subject, headers, body }, id), signal).catch(
    (error: unknown) => {
      // The added headers took it over the limit. The body matters most.
      if (error instanceof BrokerError && error.kind === 'too_large')
        return store(connection, stream.config.name, { subject, body }, signal);
      throw error;
    },
  );
}
