// The calls that wait for their replies on one connection.
import type { CallOptions, WorkerReply } from '../broker.js';
import { unavailable } from './client.js';

const MAX_WAITING = 50_000;

interface Waiter {
  since: number;
  options: CallOptions;
  resolve(): void;
  reject(error: Error): void;
}

export class Waiters {
  private readonly waiting = new Map<string, Waiter>();

  get size(): number {
    return this.waiting.size;
  }

  has(id: string): boolean {
    return this.waiting.has(id);
  }

  /** Runs `send` once a reply can no longer be missed, and settles with the last reply. */
  wait(id: string, options: CallOptions, send: () => Promise<unknown>): Promise<void> {
    const { signal } = options;
    signal.throwIfAborted();
    if (this.size >= MAX_WAITING) throw unavailable(`${MAX_WAITING} calls are waiting for an answer`);
    if (this.has(id)) throw unavailable('a call with this id is waiting already');
    const abort = (): void => this.fail(id, signal.reason!);
    signal.addEventListener('abort', abort);
    return new Promise<void>((resolve, reject) => {
      this.waiting.set(id, { since: performance.now(), options, resolve, reject });
      send().catch((error: Error) => this.fail(id, error));
    }).finally(() => signal.removeEventListener('abort', abort));
  }

  reply(id: string, reply: WorkerReply): void {
    const waiter = this.waiting.get(id);
    try {
      if (!waiter?.options.onReply(reply)) return;
      this.waiting.delete(id);
      waiter.resolve();
    } catch (thrown) {
      this.fail(id, thrown as Error);
    }
  }

  fail(id: string, error: Error): void {
    this.waiting.get(id)?.reject(error);
    this.waiting.delete(id);
  }

  failAll(): void {
    for (const id of this.waiting.keys()) this.fail(id, unavailable('the connection was lost', true));
  }

  olderThan(age: number): string[] {
    const [ids, limit] = [[] as string[], performance.now() - age];
    for (const [id, { since }] of this.waiting) {
      if (since > limit) break;
      ids.push(id);
    }
    return ids;
  }
}
