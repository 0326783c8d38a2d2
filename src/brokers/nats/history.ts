// Follows a stream from a position, for subscribers that want every event.
import type { JsMsg, StreamInfo } from '@nats-io/jetstream';
import type { Connection } from './connection.js';

/** The stream's time of creation tells a position in it from one in an earlier stream of the same name. */
export const positionOf = (created: string, sequence: number): string =>
  `${Date.parse(created).toString(36)}-${sequence}`;

/** The sequence number to go on after, and whether events since `position` are lost. */
export function resumeAt(
  { created, state }: StreamInfo,
  position: string | undefined,
): { after: number; gap: boolean } {
  if (position === undefined) return { after: state.last_seq, gap: false };
  const after = Number(/-(\d{1,15})$/.exec(position)?.[1]);
  if (position !== positionOf(created, after) || !(after <= state.last_seq))
    return { after: state.last_seq, gap: true };
  return { after, gap: after + 1 < state.first_seq };
}

/** Reads no further ahead than a batch while `handle` is busy. Gives the function that stops it. */
export async function follow(
  connection: Connection,
  stream: string,
  subject: string,
  after: number,
  handle: (message: JsMsg) => Promise<void>,
  broken: () => void,
): Promise<() => Promise<void>> {
  const consumer = await connection.client.jetstream.jetstream(connection.nats).consumers.get(stream, {
    filter_subjects: subject,
    deliver_policy: 'by_start_sequence',
    opt_start_seq: after + 1,
    inactive_threshold: 30_000,
  });
  const messages = await consumer.consume({ max_messages: 64, abort_on_missing_resource: true });
  let stopped = false;
  const reading = (async () => {
    for await (const message of messages) if (!stopped) await handle(message);
  })().then(broken, broken);
  return async () => {
    stopped = true;
    messages.stop();
    await reading;
    if (connection.alive) await connection.whileAlive(consumer.delete()).catch(() => {});
  };
}
