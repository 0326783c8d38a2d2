// Which of a request's answers the client gets. The first attempt's is what it would have got with no retry or
// hedge, so a later one has to be better to replace it.
import type { Exchange } from '../../core/http/exchange.js';
import { isGetOrHead } from '../../core/http/methods.js';
import { discard, type Reply } from '../../core/http/reply.js';
import { namesSession } from '../resilience/request-kind.js';
import type { Target } from '../targets/target.js';
import { TransportError } from '../transport/types.js';
import type { Attempt } from './attempt.js';
import type { Upstream } from './upstream.js';

interface Answer {
  attempt: Attempt;
  reply: Reply;
}

/** Holds the best answer so far, to be relayed if nothing better comes, and discards the others. */
export class AnswerChoice {
  private held: Answer | undefined = undefined;

  /** `attempts` is the request's own list, which goes on growing. */
  constructor(
    private readonly upstream: Upstream,
    private readonly exchange: Exchange,
    private readonly attempts: readonly Attempt[],
    private readonly pinned: Target | undefined,
  ) {}

  get holding(): boolean {
    return this.held !== undefined;
  }

  /** Keeps the better of this answer and the one that is held. */
  offer(answer: Answer): void {
    const { held, attempts } = this;
    let best = held;
    try {
      if (this.losesSession(answer) || this.hidesWrite(answer)) return;
      if (!held) best = answer;
      else if (attempts.indexOf(held.attempt) < attempts.indexOf(answer.attempt))
        best = this.replaces(answer, held) ? answer : held;
      else best = this.replaces(held, answer) ? held : answer;
    } finally {
      // Also when a user's `hashKey` throws, so that no body is left unread.
      this.held = best;
      if (held && best !== held) discard(held.reply);
      if (best !== answer) discard(answer.reply);
    }
  }

  /** Hands the held answer over. Its body is the caller's to read. */
  take(): Answer | undefined {
    const { held } = this;
    this.held = undefined;
    return held;
  }

  discard(): void {
    if (this.held) discard(this.take()!.reply);
  }

  private replaces(later: Answer, earlier: Answer): boolean {
    return (!this.upstream.cautious && !later.attempt.hedge) || improvesOn(earlier.attempt.status!, later);
  }

  /** Whether the answer refuses a write that an unanswered attempt may have done, as a 404 for a DELETE does. */
  private hidesWrite({ reply: { status } }: Answer): boolean {
    if (!this.upstream.cautious || isGetOrHead(this.exchange.method) || status < 400 || status >= 500)
      return false;
    // A stale connection is no sign that the target saw the request.
    return this.attempts.some(
      ({ error }) => error instanceof TransportError && error.sent && error.kind !== 'stale',
    );
  }

  /** Whether the answer comes from a target without the client's session, and would end a session that is still valid. */
  private losesSession(answer: Answer): boolean {
    const { upstream, exchange } = this;
    if (
      answer.attempt.target === this.attempts[0]!.target ||
      keepsSession(answer) ||
      !firstTargetRemains(upstream, this.attempts)
    )
      return false;
    const bound = this.pinned !== undefined || exchange.login !== undefined;
    return bound || namesSession(exchange) || upstream.selector.hasAffinity(exchange);
  }
}

/** Whether an answer is poor enough to wait for an attempt that is still running. */
export function isInDoubt({ hedge, exchange, status }: Attempt): boolean {
  // A hedge may be refused only because the first attempt used a one-time link.
  return hedge && (!exchange.grpc || status === 429) ? !isSuccess(status!) : status! >= 500;
}

/** Under the preset, a target that was reached keeps its sessions for as long as it stays in the rotation or is only slow. */
export function firstTargetRemains({ cautious }: Upstream, attempts: readonly Attempt[]): boolean {
  const { target } = attempts[0]!;
  const lost = ({ target: tried, error }: Attempt): boolean =>
    tried === target && error instanceof TransportError && (!error.sent || error.kind === 'timeout');
  const remains = target.unfit === 0 || target.keepsSessions;
  return cautious && remains && !target.removed && !attempts.some(lost);
}

/** Not a refusal, and not a temporary redirect, which is how a spent link or an unknown session is often refused. */
const isSuccess = (status: number): boolean =>
  status < 300 || status === 304 || status === 301 || status === 308;

/** Whether `later` is better than the status that an earlier attempt got. */
function improvesOn(earlier: number, { attempt }: Answer): boolean {
  const status = attempt.status!;
  if (isSuccess(status)) return true;
  if (status >= 500 || earlier < 500) return false;
  // After any failure but a 503 the work may have been done, and a refusal may only be saying so.
  return earlier === 503 || (isGetOrHead(attempt.exchange.method) && (status < 400 || status === 404));
}

/** Whether a target that does not have the client's session answered without refusing it or starting another. */
const keepsSession = ({ attempt, reply }: Answer): boolean =>
  isSuccess(attempt.status!) && reply.headers['set-cookie'] === undefined;
