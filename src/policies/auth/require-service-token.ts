import type { IncomingMessage, ServerResponse } from 'node:http';
import { asError, asGatewayError } from '../../core/http/errors.js';
import { writeReply } from '../../core/http/write-reply.js';
import { check } from '../../core/options/check.js';
import { now } from '../../core/time/alarm.js';
import { requireServiceTokenOptions, type RequireServiceTokenOptions } from './options.js';
import { TokenVerifier, type ServiceTokenClaims } from './token-verifier.js';

export interface ServiceTokenGuard {
  /** Calls `next` only for a good token, and never with an error. It answers every other request itself. */
  (req: IncomingMessage, res: ServerResponse, next: () => void): void;
  /** Takes the header's value, and uses the token up. Rejects with a `GatewayError`, whose `status` is the answer. */
  verify(token: string | string[] | null | undefined): Promise<ServiceTokenClaims>;
  /** Lets go of the `store`. */
  close(): Promise<void>;
}

const WARNING_INTERVAL = 60_000;

/** For a service: refuses requests that did not come through a gateway with `serviceToken`. */
export function requireServiceToken(options: RequireServiceTokenOptions): ServiceTokenGuard {
  const settings = check(requireServiceTokenOptions, options, 'options for requireServiceToken');
  const header = settings.header.toLowerCase();
  let warnedAt = -Infinity;
  // There is no proxy here to emit an event, and a 5xx with no reason given is hard to mend.
  const warn = (cause: unknown): void => {
    if (now() < warnedAt + WARNING_INTERVAL) return;
    warnedAt = now();
    const message = `Service tokens cannot be checked: ${asError(cause).message}`;
    process.emitWarning(message, { type: 'BreakwaterWarning', code: 'BREAKWATER_SERVICE_TOKEN' });
  };
  const verifier = new TokenVerifier(settings, warn);
  /** A request may meet the same guard on its way through several routers. That is not a second use. */
  const passed = new WeakSet<IncomingMessage>();

  const guard = (req: IncomingMessage, res: ServerResponse, next: () => void): void => {
    if (typeof next !== 'function')
      throw new TypeError('requireServiceToken needs a third argument: the function that serves the request');
    if (passed.has(req)) return next();
    verifier.verify(req.headers[header]).then(
      () => {
        passed.add(req);
        // Outside the promise, so that a throw in the handler is what it would be without the guard.
        process.nextTick(next);
      },
      (thrown) => {
        const error = asGatewayError(thrown);
        if (error.status >= 500) warn(error.cause);
        if (!res.headersSent) writeReply(res, error.toReply());
      },
    );
  };
  return Object.assign(guard, {
    verify: (token: unknown) => verifier.verify(token),
    close: () => verifier.close(),
  });
}
