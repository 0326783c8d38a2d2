// When a slow GET deserves a second attempt, and how many may have one.
import type { Exchange } from '../../core/http/exchange.js';
import { callHook, warnAboutHook } from '../../core/http/hook.js';
import { isGetOrHead } from '../../core/http/methods.js';
import type { Resource } from '../../core/policy/context.js';
import type { AttemptObserver, AttemptRecord } from '../targets/attempt.js';
import { quantile, Samples } from '../../core/time/samples.js';
import type { HedgingSettings } from './options.js';
import { isLongPoll, isOneTimeLink, namesSession } from './request-kind.js';
import type { PathLearner } from './path-learner.js';

const WINDOW = 256;
/** With fewer samples, the slowest of them stands in for the percentile, with a wide margin. */
const ENOUGH_SAMPLES = 20;
const DELAY_WITHOUT_SAMPLES = 1000;
const EARLY_DELAY = 50;
const MIN_AUTO_DELAY = 5;
const MARGIN = 1.5;
/** Replies past this multiple of the median, plus this many milliseconds, do not count towards the service's delay. */
const ORDINARY_FACTOR = 4;
const ORDINARY_MARGIN = 20;
/** Unused hedges accumulate, up to this many times `ratio`, to absorb a burst when a target freezes. */
const BURST_REQUESTS = 200;

export interface HedgingStatus {
  /** The present wait before a hedge on a path group that is not known to be slower, in milliseconds. */
  delay: number;
}

export class Hedging implements AttemptObserver, Resource {
  delay: number;

  private readonly samples = new Samples(WINDOW);
  private sampled = 0;
  private allowance: number;

  constructor(
    private readonly settings: HedgingSettings,
    private readonly paths: PathLearner,
  ) {
    this.delay = settings.delay === 'auto' ? DELAY_WITHOUT_SAMPLES : settings.delay;
    this.allowance = (settings.ratio * BURST_REQUESTS) / 2;
  }

  /** Whether the request can be hedged. If so, it adds `ratio` to the hedge budget. */
  admit({ method, upload, upgrade, message, grpc }: Exchange): boolean {
    if (!(isGetOrHead(method) || grpc?.unary) || upload || upgrade !== undefined || message?.read === false)
      return false;
    const { ratio } = this.settings;
    this.allowance = Math.min(this.allowance + ratio, Math.max(1, ratio * BURST_REQUESTS));
    return true;
  }

  /** The checks that cost too much for every request, made when its hedge is due. */
  allows(exchange: Exchange): boolean {
    if (exchange.grpc) return !this.skips(exchange);
    return !(
      isOneTimeLink(exchange) ||
      isLongPoll(exchange) ||
      namesSession(exchange) ||
      this.skips(exchange)
    );
  }

  delayFor(exchange: Exchange): number {
    if (this.settings.delay !== 'auto') return this.delay;
    return Math.max(this.delay, MARGIN * this.paths.groupOf(exchange).high);
  }

  /** How soon to look at a request again. With few samples the delay may yet shrink a lot. */
  get firstCheck(): number {
    const settling = this.settings.delay === 'auto' && this.sampled < ENOUGH_SAMPLES;
    return settling ? EARLY_DELAY : this.delay;
  }

  get affordable(): boolean {
    return this.allowance >= 1;
  }

  spend(): void {
    this.allowance--;
  }

  settled({ status, elapsed, exchange: { method, grpc } }: AttemptRecord): void {
    if (this.settings.delay !== 'auto' || status === undefined || status >= 500) return;
    if (!isGetOrHead(method) && !grpc?.unary) return;
    this.samples.add(elapsed);
    // Sorting is the costly part, so it is done less often as the estimate firms up.
    if (++this.sampled > ENOUGH_SAMPLES && this.sampled % (this.sampled < WINDOW ? 16 : 128) !== 0) return;
    const sorted = Samples.sorted([this.samples]);
    this.delay =
      sorted.length < ENOUGH_SAMPLES
        ? Math.max(EARLY_DELAY, 3 * quantile(sorted, 1))
        : Math.max(MIN_AUTO_DELAY, MARGIN * quantile(ordinary(sorted), 0.95));
  }

  status(): HedgingStatus {
    return { delay: Math.round(this.delay * 10) / 10 };
  }

  private skips(exchange: Exchange): boolean {
    try {
      return this.settings.skip !== undefined && Boolean(callHook(this.settings.skip, exchange.req));
    } catch (error) {
      warnAboutHook('hedging.skip', (error as Error).cause);
      return true;
    }
  }
}

/** Leaves out slow path groups, which would make every other request wait as long for a frozen target. */
function ordinary(sorted: Float64Array): Float64Array {
  const limit = ORDINARY_FACTOR * quantile(sorted, 0.5) + ORDINARY_MARGIN;
  return sorted.subarray(0, sorted.findLastIndex((elapsed) => elapsed <= limit) + 1);
}
