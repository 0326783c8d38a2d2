// Says when one request has waited long enough for a second attempt, and the service can afford one.
import type { Exchange } from '../../core/http/exchange.js';
import type { Hedging } from '../resilience/hedging.js';
import { now, type Alarm, type AlarmOwner } from '../../core/time/alarm.js';

const MIN_RECHECK = 5;

export interface HedgeOwner {
  onHedgeDue(): void;
}

export class HedgeTimer implements AlarmOwner {
  private readonly alarm: Alarm;
  private since = 0;

  constructor(
    private readonly hedging: Hedging,
    private readonly exchange: Exchange,
    private readonly owner: HedgeOwner,
  ) {
    this.alarm = exchange.scheduler.alarm(this, exchange.context);
  }

  /** `since` is the start of the attempt that is being waited for. */
  start(since: number): void {
    this.since = since;
    this.alarm.set(since + this.hedging.firstCheck);
  }

  stop(): void {
    this.alarm.clear();
  }

  onAlarm(): void {
    const { firstCheck, affordable } = this.hedging;
    const delay = this.hedging.delayFor(this.exchange);
    const waited = now() - this.since;
    if (waited < delay) this.alarm.set(now() + Math.min(delay - waited, Math.max(firstCheck, waited)));
    else if (!affordable) this.alarm.set(now() + Math.max(waited / 2, MIN_RECHECK));
    else this.owner.onHedgeDue();
  }
}
