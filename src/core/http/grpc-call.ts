import { now } from '../time/alarm.js';
import { httpStatusOf, type GrpcStatus } from './grpc-status.js';

const TIMEOUT = /^(\d{1,8})([HMSmun])$/;
const UNITS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };
/** `grpc-timeout` has at most eight digits. */
const MAX_TIMEOUT_VALUE = 99_999_999;
/** A target's timer may ring this many milliseconds before the gateway's. */
const TIMER_SLACK = 20;

/** What the policies know of one gRPC call. */
export class GrpcCall {
  /** By `now()`. Infinity if the client set none that is valid. */
  readonly deadline: number;
  /** Its method is in `failover.grpcMethods`. */
  repeatable = false;
  /** It is repeatable and its whole request is at hand. Any other call may be a stream, whose time says nothing. */
  unary = false;
  /** What the client was told. */
  status: GrpcStatus | undefined = undefined;

  constructor(timeout: string | undefined, startedAt: number) {
    const [, value, unit] = TIMEOUT.exec(timeout ?? '') ?? [];
    this.deadline = unit ? startedAt + Number(value) * UNITS[unit]! : Infinity;
  }

  /** The time that is left, as a `grpc-timeout`. */
  get timeLeft(): string {
    const left = Math.max(1, this.deadline - now());
    const unit = ['m', 'S', 'M'].find((each) => left / UNITS[each]! <= MAX_TIMEOUT_VALUE) ?? 'H';
    return `${Math.ceil(left / UNITS[unit]!)}${unit}`;
  }

  /** The HTTP status that a target is judged by. Running out of the time that the client chose is not its fault. */
  judge(status: GrpcStatus): number {
    return status === 'DEADLINE_EXCEEDED' && now() > this.deadline - TIMER_SLACK ? 408 : httpStatusOf(status);
  }
}

/** A status in the trailers that is the target's fault. */
export class GrpcFault extends Error {
  override name = 'GrpcFault';

  /** `status` is the HTTP status that it is judged as. */
  constructor(
    readonly code: GrpcStatus,
    readonly status: number,
  ) {
    super(`The call ended with ${code}`);
  }
}
