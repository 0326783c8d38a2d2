import { now } from './alarm.js';
import { processScheduler } from './scheduler.js';

/** Settles as `work` does, or rejects once `limit` has passed. The work itself is not cancelled. */
export function within<T>(
  limit: number,
  work: PromiseLike<T>,
  what: string,
  scheduler = processScheduler,
): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    const alarm = scheduler.alarm({
      onAlarm: () => reject(new Error(`${what} took longer than ${limit} ms`)),
    });
    alarm.set(now() + limit);
    Promise.resolve(work)
      .finally(() => alarm.clear())
      .then(resolve, reject);
  });
}
