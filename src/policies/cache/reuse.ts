// Whether a stored reply may answer a request without asking the target (RFC 9111, section 4; RFC 5861).
import { NO_DIRECTIVES, timeOf, type Directives } from './directives.js';
import type { EntryHead } from './entry.js';
import type { CacheRequest } from './request.js';

/** Whether the request may have anything to do with an entry under its key. */
export function isMeantFor(head: EntryHead, request: CacheRequest): boolean {
  return !(head.guessed && request.personal) && (head.origin === undefined || head.origin === request.origin);
}

export const ageAt = (head: EntryHead, time: number): number => Math.max(0, time - head.bornAt);

/** `stale` can be served all the same; `undefined` cannot. */
export function judge(head: EntryHead, asked: Directives, time: number): 'fresh' | 'stale' | undefined {
  const age = ageAt(head, time);
  const left = head.lifetime - age;
  let tolerated = head.staleWhileRevalidate;
  if (asked !== NO_DIRECTIVES) {
    const maxAge = timeOf(asked, 'max-age');
    if (asked.has('no-cache') || age >= (maxAge ?? Infinity)) return undefined;
    if (left < (timeOf(asked, 'min-fresh') ?? -Infinity)) return undefined;
    const maxStale = asked.get('max-stale') === '' ? Infinity : timeOf(asked, 'max-stale');
    if (maxStale !== undefined) tolerated = head.mayGoStale ? maxStale : Math.min(maxStale, tolerated);
    else if (maxAge !== undefined) tolerated = 0;
  }
  if (left > 0) return 'fresh';
  return -left < tolerated ? 'stale' : undefined;
}

/** Whether no reply to someone else's request could do. */
export function wantsOwnAnswer(asked: Directives): boolean {
  return asked.has('no-cache') || timeOf(asked, 'max-age') === 0;
}

export function coversFailure(head: EntryHead, asked: Directives, time: number): boolean {
  if (asked.has('no-cache')) return false;
  const own = head.mayGoStale ? (timeOf(asked, 'stale-if-error') ?? 0) : 0;
  return ageAt(head, time) < head.lifetime + Math.max(head.staleIfError, own);
}

/** The statuses that RFC 5861 calls errors. */
export const isFailure = (status: number): boolean => status === 500 || (status >= 502 && status <= 504);
