// Hands a queue's calls and jobs to a service, and turns its replies into BullMQ's outcomes.
import { MAX_DELAY } from '../../core/time/alarm.js';
import { within } from '../../core/time/within.js';
import type { ConsumerOptions, Handle, Subscription } from '../broker.js';
import { loadBullMq } from './bullmq.js';
import type { Server } from './client.js';
import { type JobExtras, parseJson, readHeaders, returnValue, wrap } from './format.js';
import type { JobQueue } from './queue.js';
import { whenUp } from './waiting.js';
import { type RawJob, startWorker } from './worker.js';

const SWEEP_INTERVAL = 60_000;
/** How long closing waits for Redis once no handler is running. */
const CLOSE_GRACE = 1500;

const timedOut = (): Error => new DOMException('The caller has given up', 'TimeoutError');

export async function serve(
  server: Server,
  queue: JobQueue,
  options: ConsumerOptions,
  handle: Handle,
  closed: AbortSignal,
): Promise<Subscription> {
  const { UnrecoverableError } = loadBullMq();
  const running = new Set<Promise<unknown>>();

  async function process(job: RawJob): Promise<unknown> {
    const extras = (job.opts as { breakwater?: Partial<JobExtras> }).breakwater;
    const deadline = typeof extras?.deadline === 'number' ? extras.deadline : undefined;
    const isCall = deadline !== undefined;
    if (isCall && job.stalledCounter > 0) throw new UnrecoverableError('The call lost its worker');
    if (isCall && deadline <= Date.now()) throw new UnrecoverableError('The caller has given up');

    const caller = new AbortController();
    const timer = isCall
      ? setTimeout(() => caller.abort(timedOut()), Math.min(deadline - Date.now(), MAX_DELAY))
      : undefined;
    const work = handle({
      id: typeof extras?.id === 'string' ? extras.id : `${/^\d+$/.test(job.id!) ? 'job-' : ''}${job.id}`,
      name: job.name,
      headers: readHeaders(extras?.headers),
      body: Buffer.from(job.data),
      attempt: job.attemptsMade + job.stalledCounter + 1,
      get signal() {
        return caller.signal;
      },
      progress: (value) => void job.updateProgress(parseJson(value.toString()) as object).catch(() => {}),
    });
    running.add(work);
    const reply = await work.finally(() => {
      running.delete(work);
      clearTimeout(timer);
    });
    if (reply.status < 400) return returnValue(reply, isCall);

    if (isCall) throw new UnrecoverableError(JSON.stringify(wrap(reply)));
    // BullMQ reads these from the job, where the sender put them. Here the service decides.
    job.opts.attempts = options.attempts;
    job.opts.backoff ??= { type: 'exponential', delay: 100 };
    job.opts.removeOnFail = false;
    const reason = `${reply.status} ${reply.body.toString('utf8', 0, 1000)}`;
    throw reply.status < 500 ? new UnrecoverableError(reason) : new Error(reason);
  }

  const worker = await whenUp(async () => {
    // This fails with the true reason, such as a wrong password, where BullMQ would only go on trying.
    await queue.workers();
    return startWorker(server, queue.name, options.concurrency, process);
  }, closed);
  const sweeper = setInterval(() => void queue.sweep().catch(() => {}), SWEEP_INTERVAL).unref();
  const destroy = (): void => {
    closed.removeEventListener('abort', destroy);
    clearInterval(sweeper);
    worker.destroy();
    queue.forgetWorkers();
  };
  if (closed.aborted) destroy();
  else closed.addEventListener('abort', destroy);

  return {
    async close() {
      const drained = worker.drain().catch(() => {});
      do {
        await Promise.allSettled(running);
        await within(CLOSE_GRACE, drained, 'Closing').catch(() => {});
      } while (running.size > 0);
      destroy();
    },
  };
}
