import { Alarm, AlarmHeap, type AlarmOwner } from './alarm.js';
import { systemClock, type Clock } from './clock.js';
import { AsyncContext } from './context.js';
import { IdleCheck } from './idle-check.js';
import { PacingQueue } from './pacing.js';
import { WriteBatch } from './write-batch.js';

/** What requests share of the event loop. A service hands it to its policies, its transport and each exchange. */
export class Scheduler {
  readonly pacing: PacingQueue;
  readonly idleCheck: IdleCheck;
  readonly replies: WriteBatch;
  private readonly alarms: AlarmHeap;

  constructor(clock: Clock) {
    this.pacing = new PacingQueue(clock);
    this.idleCheck = new IdleCheck(clock);
    this.replies = new WriteBatch(clock);
    this.alarms = new AlarmHeap(clock);
  }

  /** The alarm rings in `context`, by default the caller's. */
  alarm(owner: AlarmOwner, context = new AsyncContext()): Alarm {
    return new Alarm(this.alarms, owner, context);
  }
}

/** The default. There is one for the process, because all services share its event loop. */
export const processScheduler = new Scheduler(systemClock);
