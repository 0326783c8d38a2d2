// Every request needs a deadline and almost none reaches it. All alarms therefore share one heap and one
// timer, which is only moved when an alarm is due before it.
import { performance } from 'node:perf_hooks';
import { AsyncContext, BACKGROUND } from './context.js';

/** The longest delay that `setTimeout` takes. */
export const MAX_DELAY = 2 ** 31 - 1;

/** Monotonic milliseconds. */
export const now = (): number => performance.now();

/**
 * Runs a task after the event loop has polled its sockets. It is the real `setImmediate`: queues that all requests share
 * wait on it, and one call that a test's fake timers swallowed would stop them for good.
 */
export const afterPoll: (task: () => void) => void = setImmediate;

export interface AlarmOwner {
  onAlarm(): void;
}

const heap: Alarm[] = [];
let timer: NodeJS.Timeout | undefined;
let timerAt = Infinity;

/** Keeps the process alive while it is set, as the work that it guards would. */
export class Alarm {
  at = 0;
  index = -1;

  /** It rings in `context`, by default the one in which it is made. */
  constructor(
    readonly owner: AlarmOwner,
    readonly context = new AsyncContext(),
  ) {}

  set(at: number): void {
    this.at = at;
    if (this.index < 0) {
      this.index = heap.push(this) - 1;
      if (this.index === 0) timer?.ref();
    }
    sift(this);
    if (at < timerAt) arm(at);
  }

  clear(): void {
    if (this.index < 0) return;
    const last = heap.pop()!;
    if (last !== this) {
      last.index = this.index;
      sift(last);
    }
    this.index = -1;
    if (heap.length === 0) timer?.unref();
  }
}

function sift(alarm: Alarm): void {
  let index = alarm.index;
  while (index > 0) {
    const parent = heap[(index - 1) >> 1]!;
    if (parent.at <= alarm.at) break;
    index = moveInto(index, parent);
  }
  for (;;) {
    const left = index * 2 + 1;
    if (left >= heap.length) break;
    const child =
      left + 1 < heap.length && heap[left + 1]!.at < heap[left]!.at ? heap[left + 1]! : heap[left]!;
    if (child.at >= alarm.at) break;
    index = moveInto(index, child);
  }
  moveInto(index, alarm);
}

/** Returns the place that the alarm left. */
function moveInto(index: number, alarm: Alarm): number {
  const vacated = alarm.index;
  heap[index] = alarm;
  alarm.index = index;
  return vacated;
}

function arm(at: number): void {
  clearTimeout(timer);
  timerAt = at;
  // Timers run before I/O. Ringing after it lets replies that arrived during a stall beat their deadlines.
  const delay = Math.min(Math.ceil(Math.max(at - now(), 1)), MAX_DELAY);
  timer = BACKGROUND.run(() => setTimeout(() => setImmediate(ring, now()), delay));
}

function ring(time: number): void {
  timerAt = -Infinity;
  try {
    while (heap.length > 0 && heap[0]!.at <= time) {
      const alarm = heap[0]!;
      alarm.clear();
      alarm.context.run(() => alarm.owner.onAlarm());
    }
  } finally {
    timerAt = Infinity;
    if (heap.length > 0) arm(heap[0]!.at);
  }
}
