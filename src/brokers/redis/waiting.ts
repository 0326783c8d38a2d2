import { setTimeout as sleep } from 'node:timers/promises';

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
