/** What policies count. Plain fields, so that counting costs nothing; metrics read them at scrape time. */
export class Counters {
  requests = 0;
  /** Requests that ended in a 5xx, the gateway's or a target's, or whose body broke off. */
  errors = 0;
  inFlight = 0;
  retries = 0;
  /** Retries that the budget had no room for. */
  retriesDenied = 0;
  failovers = 0;
  hedges = 0;
  /** Hedges that answered first. */
  hedgeWins = 0;
  circuitOpens = 0;
  ejections = 0;
  /** Requests that the concurrency limit refused. */
  overloaded = 0;
  /** Replies from the cache, stale ones included. */
  cacheHits = 0;
  cacheMisses = 0;
  rateLimited = 0;
  /** Requests refused with 401 or 403 by `auth`. */
  authFailures = 0;
  storeErrors = 0;
  discoveryErrors = 0;
}
