// How a worker takes calls and jobs from a queue.
import type { ConsumeMessage } from 'amqplib';
import { BrokerError, type Delivery, type Handle, type WorkerReply } from '../broker.js';
import { bareReply, Header, replyHeaders } from '../wire.js';
import { ignore } from './errors.js';
import { attemptOf, operationOf, readMessage, writeHeaders } from './format.js';
import type { Publisher } from './publisher.js';
import type { Retries } from './retries.js';

const MAX_WAITING_PROGRESS = 1000;

export function takeCalls(publisher: Publisher, handle: Handle) {
  async function answer({ properties: asked }: ConsumeMessage, reply: WorkerReply, confirm: boolean) {
    if (!asked.replyTo) return;
    const properties = writeHeaders(replyHeaders(reply));
    properties.correlationId = asked.correlationId as string | undefined;
    const outgoing = { exchange: '', key: String(asked.replyTo), body: reply.body, properties };
    if (!confirm && publisher.tryWrite(outgoing)) return;
    await publisher.publish(outgoing);
  }

  return async (delivered: ConsumeMessage): Promise<void> => {
    const message = readMessage(delivered, operationOf(delivered));

    // Replies may take different channels, so each waits for the one before.
    let progress: Promise<void> | undefined;
    let waiting = 0;
    let signal: AbortSignal | undefined;
    const delivery: Delivery = {
      ...message,
      attempt: 1,
      // AMQP does not tell when a caller gives up.
      get signal() {
        return (signal ??= new AbortController().signal);
      },
      progress(body) {
        // A plain caller would take the first reply for the result.
        if (message.headers[Header.progress] !== '1') return;
        const reply: WorkerReply = { kind: 'progress', status: 200, headers: {}, body };
        if (waiting >= MAX_WAITING_PROGRESS) return;
        waiting++;
        progress = (progress ?? Promise.resolve())
          .then(() => answer(delivered, reply, true))
          .catch(ignore)
          .finally(() => waiting--);
      },
    };
    // Another worker had this call and was lost. It may have run.
    const reply = delivered.fields.redelivered ? bareReply(500) : await handle(delivery);
    if (progress) await progress;
    try {
      await answer(delivered, reply, false);
    } catch (error) {
      const oversized = error instanceof BrokerError && error.kind === 'too_large';
      if (oversized) await answer(delivered, bareReply(500), false).catch(ignore);
    }
  };
}

export function takeJobs(retries: Retries, queue: string, attempts: number, handle: Handle) {
  return async (delivered: ConsumeMessage): Promise<void> => {
    const message = readMessage(delivered, operationOf(delivered));
    if (!(await retries.shouldRun(queue, delivered, message))) return;
    const { signal } = new AbortController();
    const { status } = await handle({ ...message, attempt: attemptOf(delivered), signal, progress: ignore });
    if (status >= 400) await retries.failed({ queue, delivered, message, status, attempts });
  };
}
