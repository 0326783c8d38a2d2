// Left alone, Node starts every request that has arrived before it finishes any. With hundreds of busy connections a
// turn of the event loop then takes tens of milliseconds: each request has left the processor's caches by its next step,
// and new clients wait for seconds, as a turn accepts only one. So past a burst, requests queue and turns start a few.
import type { Socket } from 'node:net';
import type { Clock } from './clock.js';
import { AsyncContext } from './context.js';

/** Requests that one turn starts before any has to wait. */
const BURST = 64;
/** Requests that a turn takes from the queue. */
const PER_TURN = 16;
/** Fewer are taken after a connection's first request, since more connections may be waiting to be accepted. */
const PER_TURN_WHILE_ACCEPTING = 2;
/** A turn that is long with the app's other work takes this many for each millisecond, so that the proxy is not starved. */
const PER_MILLISECOND = 2;
/** The longest that a request waits in the queue, in milliseconds. */
const MAX_WAIT = 250;
/** When the queue is longer than this, its oldest request starts at once. */
const MAX_WAITING = 4096;

class Waiting extends AsyncContext {
  constructor(
    readonly start: () => void,
    readonly since: number,
  ) {
    super();
  }
}

export class PacingQueue {
  private readonly queue: Waiting[] = [];
  private arrivals = 0;
  private turning = false;
  private turnStartedAt = 0;
  private starting = false;
  private accepting = false;

  constructor(private readonly clock: Clock) {}

  /** Starts a request now or in a later turn. A call from inside `start` is for the same request, and does not wait. */
  pace(socket: Socket | null, start: () => void): void {
    if (this.starting) return start();
    if (!this.turning) this.beginTurn();
    if (++this.arrivals <= BURST && this.queue.length === 0) return this.run(start);
    this.accepting ||= socket?.bytesWritten === 0;
    if (this.queue.push(new Waiting(start, this.clock.now())) > MAX_WAITING) this.runOldest();
  }

  private beginTurn(): void {
    this.turning = true;
    this.turnStartedAt = this.clock.now();
    this.clock.afterPoll(this.endTurn);
  }

  private readonly endTurn = (): void => {
    const { queue } = this;
    this.arrivals = 0;
    this.turning = false;
    if (queue.length === 0) return;
    const least = this.accepting ? PER_TURN_WHILE_ACCEPTING : PER_TURN;
    this.accepting = false;
    const time = this.clock.now();
    const share = Math.max(least, (time - this.turnStartedAt) * PER_MILLISECOND);
    const overdue = time - MAX_WAIT;
    this.beginTurn();
    for (let count = 0; queue.length > 0 && (count < share || queue[0]!.since <= overdue); count++)
      this.runOldest();
  };

  private runOldest(): void {
    const oldest = this.queue.shift()!;
    oldest.run(() => this.run(oldest.start));
  }

  private run(start: () => void): void {
    this.starting = true;
    try {
      start();
    } finally {
      this.starting = false;
    }
  }
}
