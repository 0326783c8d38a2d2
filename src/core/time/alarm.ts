// Every request needs a deadline and almost none reaches it. A scheduler's alarms therefore share one heap and one
// timer, which is only moved when an alarm is due before it.
import { performance } from 'node:perf_hooks';
import type { Clock } from './clock.js';
import { BACKGROUND, type AsyncContext } from './context.js';

/** The longest delay that `setTimeout` takes. */
export const MAX_DELAY = 2 ** 31 - 1;

/** Monotonic milliseconds. */
export const now = (): number => performance.now();

export interface AlarmOwner {
  onAlarm(): void;
}

/** Made by `scheduler.alarm`. It keeps the process alive while it is set, as the work that it guards would. */
export class Alarm {
  at = 0;
  /** Its place in the heap, or -1 when it is not set. */
  index = -1;

  constructor(
    private readonly heap: AlarmHeap,
    readonly owner: AlarmOwner,
    readonly context: AsyncContext,
  ) {}

  set(at: number): void {
    this.at = at;
    this.heap.place(this);
  }

  clear(): void {
    if (this.index >= 0) this.heap.remove(this);
  }
}

/** The alarms that are set, earliest first. */
export class AlarmHeap {
  private readonly alarms: Alarm[] = [];
  private timer: NodeJS.Timeout | undefined = undefined;
  private timerAt = Infinity;

  constructor(private readonly clock: Clock) {}

  place(alarm: Alarm): void {
    if (alarm.index < 0) {
      alarm.index = this.alarms.push(alarm) - 1;
      if (alarm.index === 0) this.timer?.ref();
    }
    sift(this.alarms, alarm);
    if (alarm.at < this.timerAt) this.arm(alarm.at);
  }

  remove(alarm: Alarm): void {
    const { alarms } = this;
    const last = alarms.pop()!;
    if (last !== alarm) {
      last.index = alarm.index;
      sift(alarms, last);
    }
    alarm.index = -1;
    if (alarms.length === 0) this.timer?.unref();
  }

  private arm(at: number): void {
    const { clock } = this;
    clock.clearTimeout(this.timer);
    this.timerAt = at;
    const delay = Math.min(Math.ceil(Math.max(at - clock.now(), 1)), MAX_DELAY);
    this.timer = BACKGROUND.run(() => clock.setTimeout(this.onTimer, delay));
  }

  /** Timers run before I/O. Ringing after it lets replies that arrived during a stall beat their deadlines. */
  private readonly onTimer = (): void => {
    const time = this.clock.now();
    this.clock.afterPoll(() => this.ring(time));
  };

  private ring(time: number): void {
    const { alarms } = this;
    // Alarms that are set meanwhile leave the timer alone: it is set once, below.
    this.timerAt = -Infinity;
    try {
      while (alarms.length > 0 && alarms[0]!.at <= time) {
        const alarm = alarms[0]!;
        this.remove(alarm);
        alarm.context.run(() => alarm.owner.onAlarm());
      }
    } finally {
      this.timerAt = Infinity;
      if (alarms.length > 0) this.arm(alarms[0]!.at);
    }
  }
}

function sift(heap: Alarm[], alarm: Alarm): void {
  let index = alarm.index;
  while (index > 0) {
    const parent = heap[(index - 1) >> 1]!;
    if (parent.at <= alarm.at) break;
    index = moveInto(heap, index, parent);
  }
  for (;;) {
    const left = index * 2 + 1;
    if (left >= heap.length) break;
    const child =
      left + 1 < heap.length && heap[left + 1]!.at < heap[left]!.at ? heap[left + 1]! : heap[left]!;
    if (child.at >= alarm.at) break;
    index = moveInto(heap, index, child);
  }
  moveInto(heap, index, alarm);
}

/** Returns the place that the alarm left. */
function moveInto(heap: Alarm[], index: number, alarm: Alarm): number {
  const vacated = alarm.index;
  heap[index] = alarm;
  alarm.index = index;
  return vacated;
}
