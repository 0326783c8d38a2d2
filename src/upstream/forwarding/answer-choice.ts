// Which of a request's answers the client gets. The first attempt's is what it would have got with no retry or
// hedge, so a later one has to be better to replace it.
import { isGetOrHead } from '../../core/http/methods.js';
import type { Reply } from '../../core/http/reply.js';
import type { Attempt } from './attempt.js';

export interface Answer {
  attempt: Attempt;
  reply: Reply;
}

/** Not a refusal, and not a temporary redirect, which is how a spent link or an unknown session is often refused. */
export const isSuccess = (status: number): boolean =>
  status < 300 || status === 304 || status === 301 || status === 308;

/** Whether `later` is better than the status that an earlier attempt got. */
export function improvesOn(earlier: number, { attempt }: Answer): boolean {
  const status = attempt.status!;
  if (isSuccess(status)) return true;
  if (status >= 500 || earlier < 500) return false;
  // After any failure but a 503 the work may have been done, and a refusal may only be saying so.
  return earlier === 503 || (isGetOrHead(attempt.exchange.method) && (status < 400 || status === 404));
}

/** Whether a target that does not have the client's session answered without refusing it or starting another. */
export const keepsSession = ({ attempt, reply }: Answer): boolean =>
  isSuccess(attempt.status!) && reply.headers['set-cookie'] === undefined;
