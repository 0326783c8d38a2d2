// The sending side: calls, jobs and events.
import { abortable } from '../../core/time/cancellation.js';
import {
  BrokerError,
  type CallOptions,
  type Destination,
  type Message,
  type SendOptions,
} from '../broker.js';
import { Header } from '../wire.js';
import { bodyOf, type Outgoing, outgoing, readWorkerReply, type Received, unavailable } from './format.js';
import type { Connection } from './connection.js';
import {
  assertKeepsJobs,
  covering,
  ensureStream,
  readAck,
  store,
  StreamRefusal,
  streamsUnder,
} from './streams.js';

export async function call(
  connection: Connection,
  destination: Destination,
  message: Message,
  options: CallOptions,
): Promise<void> {
  const request = outgoing(destination, message);
  request.headers[Header.deadline] ??= String(Math.ceil(Date.now() + options.timeout));
  let suspect: Received | undefined;
  options.signal.throwIfAborted();
  options.onSending?.();
  await connection.request(request, options.signal, (reply) => {
    if (destination.envelope === 'raw' && looksLikeAck(reply)) suspect = reply;
    return suspect !== undefined || options.onReply(readWorkerReply(reply));
  });
  if (!suspect) return;
  // A stream on the subject answers in the worker's place. But a worker may also return some other stream's ack.
  const streams = await abortable(
    streamsUnder(connection, destination.name, true).catch(() => []),
    options.signal,
  );
  const stream = covering(streams, request.subject)?.config.name;
  if (stream !== undefined && stream === readAck(suspect)?.stream)
    throw unavailable(`The stream ${stream} took the call to ${request.subject}`, true);
  options.onReply(readWorkerReply(suspect));
}

function looksLikeAck(reply: Received): boolean {
  return (
    !reply.headers &&
    bodyOf(reply).subarray(0, 1024).includes('"stream":') &&
    readAck(reply)?.seq !== undefined
  );
}

export async function sendJob(
  connection: Connection,
  destination: Destination,
  message: Message,
  options: SendOptions,
): Promise<void> {
  if (destination.envelope === 'nestjs')
    throw unavailable(
      'NestJS does not read JetStream, so a job cannot be stored for it. Use request or events mode',
    );
  const job = outgoing(destination, message);
  const stream = await abortable(
    ensureStream(connection, 'jobs', destination.name, job.subject),
    options.signal,
  );
  assertKeepsJobs(stream);
  options.onSending?.();
  await store(connection, stream.config.name, once(job, `${destination.name}:${message.id}`), options.signal);
}

export async function sendEvent(
  connection: Connection,
  destination: Destination,
  message: Message,
  options: SendOptions,
): Promise<void> {
  const event = outgoing(destination, message);
  const streams =
    destination.envelope === 'raw'
      ? await abortable(streamsUnder(connection, destination.name), options.signal)
      : [];
  const stream = covering(streams, event.subject)?.config;
  options.onSending?.();
  if (!stream || stream.no_ack) return connection.announce(event, options.signal);
  try {
    await store(connection, stream.name, event, options.signal);
  } catch (error) {
    // Plain subscribers get an event even if the stream refuses it.
    if (error instanceof StreamRefusal) throw new BrokerError(error.kind, true, error.message);
    throw error;
  }
}

/** The server reads this header only in this case, and compares it across the whole stream. */
export const once = (message: Outgoing, id: string): Outgoing => ({
  ...message,
  headers: { ...message.headers, 'Nats-Msg-Id': id },
});
