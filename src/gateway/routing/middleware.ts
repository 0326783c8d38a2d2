import type { ServerResponse } from 'node:http';
import { errorReply } from '../../core/http/errors.js';
import { isThenable, warnAboutHook } from '../../core/http/hook.js';
import { locate, type Middleware, type ProxyRequest } from '../../core/http/request.js';
import { destroyResponse, writeReply } from '../../core/http/write-reply.js';
import type { GatewayMiddleware } from './options.js';
import type { Unproxied } from './unproxied.js';

const REFUSALS = new Map(
  (
    ['bad_request', 'unauthorized', 'forbidden', 'not_found', 'payload_too_large', 'rate_limited'] as const
  ).map((code) => [errorReply(code).status, code]),
);

/** Runs a user's middleware before `last`. One that fails ends the request, which then goes no further. */
export function withMiddleware(
  list: readonly GatewayMiddleware[],
  last: Middleware,
  own: Unproxied,
): Middleware {
  if (list.length === 0) return last;
  return (req: ProxyRequest, res, unrouted) => {
    // Otherwise a change to `req.url` would be taken for a mount.
    req.baseUrl ??= locate(req).prefix;
    req.originalUrl ??= req.url;
    const passedOn = own.logUnlessPassedOn(req, res);
    const run = (index: number): void => {
      const middleware = list[index];
      if (!middleware) {
        if (res.headersSent || res.destroyed) return;
        passedOn();
        return last(req, res, unrouted);
      }
      let called = false;
      const next = (error?: unknown): void => {
        // A second call would send the request twice.
        if (called) return;
        called = true;
        if (error) fail(res, error);
        else run(index + 1);
      };
      const thrown = (error: unknown): void =>
        called ? warnAboutHook('A middleware', error) : next(error || new Error('Rejected with no reason'));
      try {
        const result = middleware(req, res, next);
        if (isThenable(result)) result.then(undefined, thrown);
      } catch (error) {
        thrown(error);
      }
    };
    run(0);
  };
}

/** Middleware written for Express refuses with an error that has a status. */
function fail(res: ServerResponse, error: unknown): void {
  const { status, statusCode = status } = error as { status?: number; statusCode?: number };
  const code = REFUSALS.get(statusCode ?? 500);
  if (!code) warnAboutHook('A middleware', error);
  if (!res.headersSent) writeReply(res, errorReply(code ?? 'hook_failed'));
  else if (!res.writableEnded) destroyResponse(res);
}
