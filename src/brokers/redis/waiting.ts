import { setTimeout as sleep } from 'node:timers/promises';
import type { CancelSignal } from '../../core/time/cancellation.js';

const RETRY_DELAY = 250;
/** Failures that waiting will not cure. */
const PERMANENT = /WRONGPASS|NOAUTH|NOPERM|WRONGTYPE|AUTH |DB index|certificate/;

export const pause = (): Promise<void> => sleep(RETRY_DELAY);

/** Tries until it works, so that a service may start before its broker. */
export async function whenUp<T>(attempt: () => Promise<T>, closed: AbortSignal): Promise<T> {
  for (;;) {
    try {
      return await attempt();
    } catch (thrown) {
      if (closed.aborted || PERMANENT.test((thrown as Error).message)) throw thrown;
      await pause();
      if (closed.aborted) throw thrown;
    }
  }
}

/** Rejects as soon as the signal aborts. The work itself goes on. */
export function abortable<T>(signal: CancelSignal, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason!);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
    work.finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject);
  });
}
