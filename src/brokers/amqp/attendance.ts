// Whether a queue has consumers. One that has none takes a call silently, so we ask, and share the answer briefly.
import { ignore, noWorker } from './errors.js';
import type { QueueLoad, Topology } from './topology.js';

/** Milliseconds for which consumers are taken to be still there. */
const TRUSTED_FOR = 100;

export class Attendance {
  readonly #seen = new Map<string, QueueLoad & { at: number }>();
  readonly #asking = new Map<string, Promise<QueueLoad>>();

  constructor(private readonly topology: Topology) {}

  /** Under load this asks again ahead of time, so that no call waits for it. */
  recent(queue: string): QueueLoad | undefined {
    const seen = this.#seen.get(queue);
    const age = seen ? performance.now() - seen.at : Infinity;
    if (age > TRUSTED_FOR) return undefined;
    if (age > TRUSTED_FOR / 2 && !this.#asking.has(queue)) this.ask(queue).catch(ignore);
    return seen;
  }

  /** Rejects if the queue has no consumer. */
  ask(queue: string): Promise<QueueLoad> {
    let asking = this.#asking.get(queue);
    if (!asking) {
      asking = this.#look(queue).finally(() => this.#asking.delete(queue));
      this.#asking.set(queue, asking);
    }
    return asking;
  }

  forget(queue: string): void {
    this.#seen.delete(queue);
  }

  async #look(queue: string): Promise<QueueLoad> {
    const load = await this.topology.load(queue);
    if (!load?.workers) {
      this.forget(queue);
      throw noWorker(queue);
    }
    this.#seen.set(queue, { ...load, at: performance.now() });
    return load;
  }
}
