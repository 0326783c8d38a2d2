// Answers a request that the cache is for: from an entry, from another request's fetch, or from its own.
import { errorReply, GatewayError } from '../../core/http/errors.js';
import type { CacheResult, Exchange, Handler } from '../../core/http/exchange.js';
import { discard, type Reply } from '../../core/http/reply.js';
import type { Counters } from '../../core/policy/counters.js';
import { answer, label } from './answer.js';
import type { Found } from './entries.js';
import type { Entry } from './entry.js';
import { Fill, type FillHost } from './fill.js';
import { likenessOf } from './fills.js';
import type { CacheRequest } from './request.js';
import { ageAt, coversFailure, isFailure, isMeantFor, judge, wantsOwnAnswer } from './reuse.js';
import { PERSONAL_HEADERS } from './storable.js';
import { isConditional } from './validation.js';

export class Responder {
  constructor(
    private readonly host: FillHost,
    private readonly counters: Counters,
    /** Sends a request to the target. */
    private readonly next: Handler,
  ) {}

  respond(request: CacheRequest): Promise<Reply> {
    const found = this.host.entries.find(request);
    return found instanceof Promise
      ? found.then((it) => this.decide(request, it))
      : this.decide(request, found);
  }

  /** Counts a request whose reply does not come from the cache. */
  countMiss(exchange: Exchange): void {
    exchange.cache = 'MISS';
    this.counters.cacheMisses++;
  }

  private decide(request: CacheRequest, found: Found): Promise<Reply> {
    const { exchange, directives } = request;
    const { entry } = found;
    if (entry && !isMeantFor(entry.head, request))
      return this.decide(request, { ...found, entry: undefined });
    const time = Date.now();
    const verdict = entry && judge(entry.head, directives, time);
    if (verdict === 'fresh') return Promise.resolve(this.serve(entry!, exchange, 'HIT', time));

    const cachedOnly = directives.has('only-if-cached');
    if (verdict === 'stale') {
      if (!cachedOnly && !exchange.aborted) this.refresh(request, found);
      return Promise.resolve(this.serve(entry!, exchange, 'STALE', time));
    }
    if (!cachedOnly) return this.fetchOrFallBack(request, found);
    this.countMiss(exchange);
    const refusal = errorReply(
      'timeout',
      'The reply is not in the cache, and the request said only-if-cached',
    );
    label(refusal.headers, 'MISS', 'detail=only-if-cached');
    return Promise.resolve(refusal);
  }

  private refresh(request: CacheRequest, found: Found): void {
    const likeness = likenessOf(request, found);
    if (this.host.fills.find(likeness, found)) return;
    new Fill(this.host, request, found, likeness, 'refresh').start(this.next);
  }

  private async fetchOrFallBack(request: CacheRequest, found: Found): Promise<Reply> {
    const { exchange } = request;
    const forward = `fwd=${reasonToForward(found)}`;
    try {
      return await this.fetch(request, found, forward, 0);
    } catch (error) {
      const outage = error instanceof GatewayError && error.status > 500 && !exchange.abandoned;
      const stale = outage && this.standIn(request, found, `${forward}; detail=${error.code}`);
      if (stale) return stale;
      this.countMiss(exchange);
      throw error;
    }
  }

  /** `waits` is how many fetches it has waited for in vain. */
  private async fetch(request: CacheRequest, found: Found, forward: string, waits: number): Promise<Reply> {
    const { exchange } = request;
    const { fills } = this.host;
    if (exchange.aborted) throw exchange.aborted;
    const likeness = likenessOf(request, found);
    const sociable = waits < 2 && wantsWhole(exchange) && !fills.isUnshared(likeness);
    const other = sociable ? fills.find(likeness, found) : undefined;
    if (!other?.waiters.open || wantsOwnAnswer(request.directives)) {
      // A user's own conditions are likely to be about a reply that is theirs alone.
      const leads = sociable && !other && !(request.personal && isConditional(exchange.headers));
      return this.lead(
        new Fill(this.host, request, found, likeness, leads ? 'shared' : 'solo'),
        found,
        forward,
      );
    }

    const release = await other.waiters.join(request);
    if (release.kind === 'entry') {
      const result = release.verdict === 'fresh' ? 'HIT' : 'STALE';
      return this.serve(release.entry, exchange, result, Date.now(), `${forward}; collapsed`);
    }
    if (release.kind === 'variant')
      return this.fetch(request, { ...found, vary: release.vary }, forward, waits + 1);
    const stale = release.kind === 'failed' && this.standIn(request, found, `${forward}; collapsed`);
    return stale || this.fetch(request, found, forward, Infinity);
  }

  private async lead(fill: Fill, found: Found, forward: string): Promise<Reply> {
    const { exchange } = fill.request;
    const { reply, entry, storing } = await fill.lead(this.next);
    const answered = `${forward}; fwd-status=${reply.status}`;
    if (entry) {
      const confirmed = this.serve(entry, exchange, 'HIT', Date.now(), answered);
      for (const name of PERSONAL_HEADERS)
        if (reply.headers[name]) confirmed.headers[name] = reply.headers[name];
      return confirmed;
    }
    const stale = isFailure(reply.status) && this.standIn(fill.request, found, answered);
    if (stale) {
      discard(reply);
      return stale;
    }
    this.countMiss(exchange);
    label(reply.headers, 'MISS', storing ? `${forward}; stored` : forward);
    return reply;
  }

  /** The old entry in place of a failure, if it may be. */
  private standIn(
    { exchange, directives }: CacheRequest,
    { entry }: Found,
    detail: string,
  ): Reply | undefined {
    const time = Date.now();
    if (!entry || !coversFailure(entry.head, directives, time)) return undefined;
    // After a time-out the exchange is aborted, and the response hooks would not run.
    if (exchange.aborted) exchange.startClock();
    return this.serve(entry, exchange, 'STALE', time, detail);
  }

  private serve(entry: Entry, exchange: Exchange, result: CacheResult, time: number, detail?: string): Reply {
    exchange.cache = result;
    this.counters.cacheHits++;
    return answer(entry, exchange, result, time, detail);
  }
}

/** Any other request would bring back nothing to share, or wait for more than it wants. */
const wantsWhole = ({ method, headers }: Exchange): boolean =>
  method !== 'HEAD' && headers.range === undefined;

function reasonToForward({ entry, vary }: Found): string {
  if (!entry) return vary.length > 0 ? 'vary-miss' : 'uri-miss';
  return ageAt(entry.head, Date.now()) < entry.head.lifetime ? 'request' : 'stale';
}
