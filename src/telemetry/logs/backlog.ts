import { now } from '../../core/time/alarm.js';

const MAX_BYTES = 8 * 1024 * 1024;
const WARNING_INTERVAL = 60_000;

/** The cap on log lines that wait for a slow reader. */
export class Backlog {
  private dropped = 0;
  private warnedAt = -Infinity;

  /** Whether another line may join `waiting` bytes. One that may not is counted as dropped. */
  admits(waiting: number): boolean {
    if (waiting < MAX_BYTES) return true;
    this.dropped++;
    if (now() - this.warnedAt >= WARNING_INTERVAL) {
      this.warnedAt = now();
      process.emitWarning(
        `The access log is not being read fast enough. Lines dropped so far: ${this.dropped}`,
        {
          type: 'BreakwaterWarning',
          code: 'BREAKWATER_LOG_DROPPED',
        },
      );
    }
    return false;
  }
}
