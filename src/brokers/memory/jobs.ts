import { LRUCache } from 'lru-cache';
import { parseJson } from '../../core/http/json.js';
import type { ConsumerOptions, Handle, JobStatus, Message, Subscription } from '../broker.js';
import { MAX_BODY_BYTES, MAX_RESULT_BYTES, MAX_RESULTS, RESULT_TTL } from './limits.js';
import { WorkQueue } from './work-queue.js';

interface Outcome {
  state: JobStatus['state'];
  progress?: Buffer;
  result?: Buffer;
}

interface Job extends Outcome {
  message: Message;
  attempt: number;
}

/** The jobs of one service, and their results. */
export class Jobs {
  readonly queue = new WorkQueue<Job>();
  /** Those that the queue holds, so it bounds them. */
  private readonly unfinished = new Map<string, Job>();
  private readonly completed = new LRUCache<string, Outcome>({
    ttl: RESULT_TTL,
    maxSize: MAX_RESULT_BYTES,
    // A least size caps the count too, without the arrays that `max` would allocate at once.
    sizeCalculation: ({ progress, result }) =>
      Math.max(Math.ceil(MAX_RESULT_BYTES / MAX_RESULTS), (progress?.length ?? 0) + (result?.length ?? 0)),
  });

  add(message: Message): void {
    if (this.find(message.id)) return;
    const job: Job = { message, state: 'waiting', attempt: 0 };
    this.queue.add(job);
    this.unfinished.set(message.id, job);
  }

  status(id: string): JobStatus | undefined {
    const job = this.find(id);
    return job && { state: job.state, progress: valueOf(job.progress), result: valueOf(job.result) };
  }

  serve(options: ConsumerOptions, handle: Handle): Subscription {
    return this.queue.consume(options.concurrency, async (job) => {
      job.state = 'active';
      const { status, body } = await handle({
        ...job.message,
        attempt: ++job.attempt,
        signal: new AbortController().signal,
        progress: (value) => {
          if (value.length <= MAX_BODY_BYTES) job.progress = value;
        },
      });
      if (status < 400) return this.complete(job, body);
      if (status >= 500 && job.attempt < options.attempts) {
        job.state = 'waiting';
        return this.queue.retry(job, job.attempt);
      }
      job.state = 'failed';
    });
  }

  private complete(job: Job, result: Buffer): void {
    this.queue.remove(job);
    this.unfinished.delete(job.message.id);
    const outcome: Outcome = { state: 'completed', ...(job.progress && { progress: job.progress }) };
    if (result.length <= MAX_BODY_BYTES) outcome.result = result;
    this.completed.set(job.message.id, outcome);
  }

  private find(id: string): Outcome | undefined {
    return this.unfinished.get(id) ?? this.completed.peek(id);
  }
}

function valueOf(body: Buffer | undefined): unknown {
  if (!body?.length) return null;
  try {
    return parseJson(body.toString());
  } catch {
    return body.toString();
  }
}
