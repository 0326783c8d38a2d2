// Left alone, Node starts every request that has arrived before it finishes any. With hundreds of busy connections a
// turn of the event loop then takes tens of milliseconds: each request has left the processor's caches by its next step,
// and new clients wait for seconds, as a turn accepts only one. So past a burst, requests queue and turns start a few.
import type { Socket } from 'node:net';
import { afterPoll, now } from './alarm.js';
import { AsyncContext } from './context.js';

/** Requests that one turn starts before any has to wait. */
const BURST = 64;
/** Requests that a turn takes from the queue. */
const PER_TURN = 16;
/** The same after a connection's first request, since more may be waiting to be accepted. */
const PER_TURN_WHILE_ACCEPTING = 2;
/** A turn that is long with the app's other work takes this many for each millisecond, so that the proxy is not starved. */
const PER_MILLISECOND = 2;
/** Milliseconds. */
const MAX_WAIT = 250;
/** One more starts the oldest at once. */
const MAX_WAITING = 4096;

class Waiting extends AsyncContext {
  readonly since = now();

  constructor(readonly start: () => void) {
    super();
  }
}

/** All services share it, as they share the event loop. */
const queue: Waiting[] = [];
let arrivals = 0;
let turning = false;
let turnStartedAt = 0;
let starting = false;
let accepting = false;

/** Starts a request now or in a later turn. A call from inside `start` is for the same request, and does not wait. */
export function pace(socket: Socket | null, start: () => void): void {
  if (starting) return start();
  if (!turning) beginTurn();
  if (++arrivals <= BURST && queue.length === 0) return run(start);
  accepting ||= socket?.bytesWritten === 0;
  if (queue.push(new Waiting(start)) > MAX_WAITING) runOldest();
}

function beginTurn(): void {
  turning = true;
  turnStartedAt = now();
  afterPoll(endTurn);
}

function endTurn(): void {
  arrivals = 0;
  turning = false;
  if (queue.length === 0) return;
  const least = accepting ? PER_TURN_WHILE_ACCEPTING : PER_TURN;
  accepting = false;
  const share = Math.max(least, (now() - turnStartedAt) * PER_MILLISECOND);
  const overdue = now() - MAX_WAIT;
  beginTurn();
  for (let count = 0; queue.length > 0 && (count < share || queue[0]!.since <= overdue); count++) runOldest();
}

function runOldest(): void {
  const oldest = queue.shift()!;
  oldest.run(() => run(oldest.start));
}

function run(start: () => void): void {
  starting = true;
  try {
    start();
  } finally {
    starting = false;
  }
}
