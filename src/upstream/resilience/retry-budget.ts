// Keeps retries from multiplying the load on a service that is already failing.
import type { BudgetSettings } from './options.js';

/** Unused `minPerSecond` retries accumulate for up to this many seconds. */
const RESERVE_SECONDS = 5;

export class RetryBudget {
  /** Retries earned in this second and the last. Older ones expire, or a quiet hour would allow a retry storm. */
  private earned = 0;
  private earnedBefore = 0;
  private secondEnds = 0;
  private reserve: number;
  private refilledAt = 0;
  private debt = 0;

  constructor(private readonly settings: BudgetSettings) {
    this.reserve = settings.minPerSecond * RESERVE_SECONDS;
  }

  deposit(time: number): void {
    if (time >= this.secondEnds) this.turnOver(time);
    if (this.debt > 0) this.debt -= this.settings.ratio;
    else this.earned += this.settings.ratio;
  }

  /** With an `overdraft`, that many retries can be borrowed from later requests. */
  withdraw(time: number, overdraft: number): boolean {
    const { minPerSecond } = this.settings;
    if (time >= this.secondEnds) this.turnOver(time);
    const refill = ((time - this.refilledAt) / 1000) * minPerSecond;
    this.reserve = Math.min(minPerSecond * RESERVE_SECONDS, this.reserve + refill);
    this.refilledAt = time;

    // Allows for rounding: 0.1 added ten times is just under 1.
    if (this.earnedBefore + this.earned > 0.999) {
      this.earned -= Math.max(0, 1 - this.earnedBefore);
      this.earnedBefore = Math.max(0, this.earnedBefore - 1);
    } else if (this.reserve >= 1) {
      this.reserve--;
    } else if (this.debt + 1 <= overdraft && this.settings.ratio > 0) {
      this.debt++;
    } else {
      return false;
    }
    return true;
  }

  private turnOver(time: number): void {
    // A fraction of a retry carries over, so that light traffic also earns retries.
    const carried = Math.min(this.earnedBefore, 0.99);
    this.earnedBefore =
      time < this.secondEnds + 1000 ? this.earned + carried : Math.min(this.earned + carried, 1);
    this.earned = 0;
    this.secondEnds = time + 1000;
  }
}
