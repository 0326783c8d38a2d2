// A write to a peer on the same machine wakes that process, which costs more than the write itself. Written back to
// back, the replies of one turn of the event loop share that cost. None waits beyond its turn.
import type { Clock } from './clock.js';
import type { AsyncContext } from './context.js';

/** A batch of this size is written at once. */
const MAX_WRITES = 64;

interface Write {
  context: AsyncContext;
  run: () => void;
}

export class WriteBatch {
  private writes: Write[] = [];

  constructor(private readonly clock: Clock) {}

  /** `run` must not throw. */
  add(context: AsyncContext, run: () => void): void {
    const count = this.writes.push({ context, run });
    if (count === 1) this.clock.afterPoll(this.flush);
    else if (count === MAX_WRITES) this.flush();
  }

  private readonly flush = (): void => {
    const due = this.writes;
    this.writes = [];
    for (const { context, run } of due) context.runInAsyncScope(run);
  };
}
