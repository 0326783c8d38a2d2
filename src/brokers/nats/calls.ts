// A worker's side of calls.
import type { Msg } from '@nats-io/transport-node';
import { MAX_DELAY } from '../../core/time/alarm.js';
import {
  BrokerError,
  type Destination,
  type Handle,
  type Subscription,
  type WorkerReply,
} from '../broker.js';
import { bareReply, Header } from '../wire.js';
import { Backlog } from './backlog.js';
import type { Link } from './link.js';
import { readMessage, writeWorkerReply } from './format.js';
import { QUEUE_GROUP } from './services.js';

export async function serveCalls(
  link: Link,
  destination: Destination,
  concurrency: number,
  handle: Handle,
): Promise<Subscription> {
  const backlog = new Backlog(concurrency);

  // The caller's inbox may have outlived the connection that brought the call.
  const respond = async ({ reply: inbox }: Msg, reply: WorkerReply): Promise<void> => {
    if (inbox) await link.use((connection) => connection.publish(writeWorkerReply(inbox, reply)));
  };

  async function answer(received: Msg, arrived: number): Promise<void> {
    const message = readMessage(destination, received);
    const deadline = Number(message.headers[Header.deadline]);
    // Only a deadline that passed during the wait counts, so a clock that is far ahead does not drop every call.
    const left = () => (deadline > arrived ? deadline - Date.now() : Infinity);
    if (left() <= 0) return;
    let signal: AbortSignal | undefined;
    const reply = await handle({
      ...message,
      attempt: 1,
      get signal() {
        return (signal ??=
          left() > MAX_DELAY
            ? new AbortController().signal
            : AbortSignal.timeout(Math.max(0, Math.ceil(left()))));
      },
      progress(body) {
        // Any other caller would take the first reply for the result.
        if (message.headers[Header.progress] === '1')
          respond(received, { kind: 'progress', status: 200, headers: {}, body }).catch(() => {});
      },
    });
    await respond(received, reply).catch((error: unknown) => {
      if (error instanceof BrokerError && error.kind === 'too_large')
        return respond(received, bareReply(500));
    });
  }

  const subscription = await link.keep(async (connection) => {
    const listening = await connection.listen(`${destination.name}.>`, QUEUE_GROUP, (received) => {
      const arrived = Date.now();
      if (!backlog.add(received.data.length, () => answer(received, arrived)))
        respond(received, bareReply(503)).catch(() => {});
    });
    return () => connection.drain(listening);
  });
  return { close: () => subscription.close().then(() => backlog.idle()) };
}
