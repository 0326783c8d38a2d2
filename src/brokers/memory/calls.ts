import { AsyncContext } from '../../core/time/context.js';
import { BrokerError } from '../broker.js';
import type { CallOptions, Handle, Message, Subscription, WorkerReply } from '../broker.js';
import { Header } from '../wire.js';
import { WorkQueue } from './work-queue.js';
import { toAbortSignal, type CancelSignal } from '../../core/time/cancellation.js';

interface Call {
  message: Message;
  signal: CancelSignal;
  reply(reply: WorkerReply): void;
  fail(error: Error): void;
}

const noWorker = () => new BrokerError('no_worker', false, 'No worker is listening');

/** The calls to one service. */
export class Calls {
  readonly queue = new WorkQueue<Call>();

  call(message: Message, options: CallOptions): Promise<void> {
    if (this.queue.workers === 0) throw noWorker();
    const { signal } = options;
    const context = new AsyncContext();
    return new Promise((resolve, reject) => {
      let ended = false;
      const end = (settle: () => void): void => {
        ended = true;
        signal.removeEventListener('abort', abort);
        this.queue.remove(call);
        settle();
      };
      const abort = (): void => call.fail(signal.reason!);
      const call: Call = {
        message,
        signal,
        fail: (error) => end(() => reject(error)),
        reply: (reply) => {
          try {
            if (!ended && context.run(() => options.onReply(reply))) end(resolve);
          } catch (error) {
            call.fail(error as Error);
          }
        },
      };
      this.queue.add(call);
      options.onSending?.();
      signal.addEventListener('abort', abort);
    });
  }

  serve(concurrency: number, handle: Handle): Subscription {
    const take = async ({ message, signal, reply }: Call): Promise<void> => {
      const progress = (body: Buffer): void => {
        if (message.headers[Header.progress] !== '1') return;
        reply({ kind: 'progress', status: 200, headers: { 'content-type': 'application/json' }, body });
      };
      reply(await handle({ ...message, attempt: 1, signal: toAbortSignal(signal), progress }));
    };
    return this.queue.consume(concurrency, take, (calls) => calls.forEach((call) => call.fail(noWorker())));
  }
}
