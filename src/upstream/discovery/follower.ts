// Polls or watches one source, and copes if it throws, hangs or reports after it was cancelled.
import { asError } from '../../core/http/errors.js';
import type { TargetInput } from '../targets/options.js';
import { now } from '../../core/time/alarm.js';
import { backoff } from '../../core/time/backoff.js';
import { checkAnswer } from './answer.js';
import type { DiscoveryListener } from './provider.js';
import type { Source, SourceRequest, WatchedSource } from './source.js';

const FIRST_RETRY_DELAY = 250;
const MAX_RETRY_DELAY = 10_000;

export type FollowerSettings = Omit<SourceRequest, 'signal' | 'warn'>;

export interface FollowerListener {
  answered(targets: TargetInput[], warning: string | undefined): void;
  failed(error: Error): void;
}

export class Follower {
  /** The look-up or watch under way. */
  private attempt: AbortController | undefined;
  /** The current attempt's timeout, or the delay before the next attempt. */
  private timer: NodeJS.Timeout | undefined;
  private failures = 0;
  private stopped = false;

  constructor(
    private readonly source: Source,
    private readonly settings: FollowerSettings,
    private readonly listener: FollowerListener,
  ) {
    // Deferred, because a source may answer synchronously while the service is still being constructed.
    queueMicrotask(() => void this.startAttempt());
  }

  stop(): void {
    this.stopped = true;
    this.endAttempt();
  }

  private async startAttempt(): Promise<void> {
    if (this.stopped) return;
    const { source, listener } = this;
    const { serviceName, protocol, timeout, refreshInterval } = this.settings;
    const { signal } = (this.attempt = new AbortController());
    const startedAt = now();
    let warning: string | undefined;
    let answered = false;

    const warn = (text: string): void => void (warning ??= text);
    const request = { serviceName, protocol, timeout, refreshInterval, signal, warn };
    const deliver = (answer: unknown): void => {
      const note = warning;
      warning = undefined;
      listener.answered(checkAnswer(answer), note);
    };
    const fail = (thrown: unknown): void => {
      if (signal.aborted) return;
      // A watch that reports and then breaks at once is still failing. One that lasted has recovered.
      if (answered && now() - startedAt > MAX_RETRY_DELAY) this.failures = 0;
      this.scheduleAttempt(
        backoff(++this.failures, FIRST_RETRY_DELAY, Math.min(refreshInterval, MAX_RETRY_DELAY)),
      );
      if (!this.stopped) listener.failed(asError(thrown));
    };
    const receive = (report: () => void): void => {
      if (signal.aborted) return;
      answered = true;
      clearTimeout(this.timer);
      try {
        report();
      } catch (error) {
        listener.failed(asError(error));
      }
    };
    const reports: DiscoveryListener = {
      update: (targets) => receive(() => deliver(targets)),
      error: (error) => receive(() => listener.failed(asError(error))),
    };

    const expire = (): void => fail(new Error(`Discovery gave no answer within ${timeout} ms`));
    this.timer = setTimeout(expire, timeout).unref();
    try {
      if (isWatched(source)) return await source.watch(request, reports);
      const answer = await source.discover(request);
      if (signal.aborted) return;
      deliver(answer);
      this.failures = 0;
      // Jitter, so that gateways that started together do not poll together.
      this.scheduleAttempt(refreshInterval * (1 - Math.random() / 10));
    } catch (error) {
      fail(error);
    }
  }

  private scheduleAttempt(delay: number): void {
    this.endAttempt();
    if (!this.stopped) this.timer = setTimeout(() => void this.startAttempt(), delay).unref();
  }

  private endAttempt(): void {
    clearTimeout(this.timer);
    this.attempt?.abort();
  }
}

function isWatched(source: Source): source is WatchedSource {
  return 'watch' in source && typeof source.watch === 'function';
}
