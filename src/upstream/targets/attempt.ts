import type { Exchange } from '../../core/http/exchange.js';
import type { GrpcStatus } from '../../core/http/grpc-status.js';
import type { Target } from './target.js';

export type Outcome =
  | 'pending'
  /** Response headers arrived; see `status`. */
  | 'answered'
  /** A connection error or a time-out; see `error`. */
  | 'failed'
  /** Cancelled because its hedge answered first. No failure, but a sign of a slow target. */
  | 'outrun'
  /** Ended in a way that says nothing of the target: the client left, an idle socket was stale, a hedge lost. */
  | 'void';

/** One try of a request on one target, as the policies that judge targets see it. */
export interface AttemptRecord {
  readonly exchange: Exchange;
  readonly target: Target;
  /** Counts the target's attempts, so it orders them by their start. */
  readonly sequence: number;
  readonly startedAt: number;
  readonly hedge: boolean;
  readonly outcome: Outcome;
  /** Time to the outcome. */
  readonly elapsed: number;
  /** Whether `elapsed` says how fast the target is. It does not for a gRPC call that may be a stream. */
  readonly timed: boolean;
  /** For a gRPC status that came with the answer, the HTTP status that it is judged as. */
  readonly status: number | undefined;
  readonly grpcStatus: GrpcStatus | undefined;
  readonly error: Error | undefined;
}

/** No method may throw, but for `prepare`. */
export interface AttemptObserver {
  started?(attempt: AttemptRecord): void;
  /** Adds to this attempt's own headers, a flat list of names and values. A throw fails the request. */
  prepare?(attempt: AttemptRecord, headers: string[]): void | Promise<void>;
  /** Called once for every attempt that started. */
  settled?(attempt: AttemptRecord): void;
  /** An answered attempt's body or tunnel is over; with an `error` if the target broke it off. */
  ended?(attempt: AttemptRecord, error: Error | undefined): void;
}

/** A policy that judges targets. `excused` marks a failure that is the path group's and not the target's. */
export interface TargetJudge {
  /** `expected` is how long a sound target may take. It is worked out only for one that keeps sessions while ejected. */
  started?(attempt: AttemptRecord, expected: number): void;
  /** `elapsed` is the attempt's time, scaled down if its path group is slow on every target. */
  settled?(attempt: AttemptRecord, excused: boolean, elapsed: number): void;
  ended?(attempt: AttemptRecord, error: Error | undefined, excused: boolean): void;
}

export function isServerFailure({ status, error }: Pick<AttemptRecord, 'status' | 'error'>): boolean {
  return error !== undefined || (status !== undefined && status >= 500);
}
