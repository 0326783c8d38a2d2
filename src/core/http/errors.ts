import type { HeaderMap } from './headers.js';
import { jsonReply, type Reply } from './reply.js';

const ERRORS = {
  bad_request: [400, 'The request is not valid'],
  unauthorized: [401, 'A valid credential is required'],
  forbidden: [403, 'The credential does not allow this request'],
  not_found: [404, 'Nothing is served here'],
  method_not_allowed: [405, 'This method is not allowed here'],
  conflict: [409, 'The request conflicts with the configuration'],
  payload_too_large: [413, 'The request body is too large'],
  unsupported_media_type: [415, 'The request body is not of a type that is taken here'],
  rate_limited: [429, 'Too many requests'],
  hook_failed: [500, 'A gateway hook failed'],
  body_unavailable: [500, 'The request body was read before the proxy and cannot be rebuilt'],
  internal_error: [500, 'The gateway failed'],
  upstream_unreachable: [502, 'The service could not be reached'],
  upstream_broken: [502, 'The service did not give a valid reply'],
  response_too_large: [502, 'The reply is too large to process'],
  no_target: [503, 'No instance of the service is available'],
  circuit_open: [503, 'The service is failing, and is being given time to recover'],
  overloaded: [503, 'The service is overloaded'],
  closing: [503, 'The gateway is shutting down'],
  store_unavailable: [503, 'The gateway cannot reach a store that it needs'],
  no_worker: [503, 'No worker is listening for this operation'],
  broker_unavailable: [503, 'The message broker is not available'],
  broker_unconfirmed: [503, 'The message broker failed, and may have taken the message'],
  timeout: [504, 'The service did not answer in time'],
} as const;

export type ErrorCode = keyof typeof ERRORS;

interface Details {
  /** Goes to the client, so it must hold no address, stack or secret. Those belong in `cause`. */
  message?: string;
  cause?: unknown;
  headers?: HeaderMap;
}

/** A request that the gateway itself failed. */
export class GatewayError extends Error {
  override name = 'GatewayError';
  readonly status: number;
  readonly headers: HeaderMap | undefined;

  constructor(
    readonly code: ErrorCode,
    details: Details = {},
  ) {
    super(details.message ?? ERRORS[code][1], 'cause' in details ? { cause: details.cause } : undefined);
    this.status = ERRORS[code][0];
    this.headers = details.headers;
  }

  /** @internal */
  toReply(): Reply {
    return errorReply(this.code, this.message, this.headers);
  }
}

/** For a refusal that is no failure, such as a 401: returned instead of thrown, it fires no `error` event. */
export function errorReply(code: ErrorCode, message: string = ERRORS[code][1], headers?: HeaderMap): Reply {
  return jsonReply(ERRORS[code][0], { error: code, message }, headers);
}

export function asGatewayError(cause: unknown, code: ErrorCode = 'internal_error'): GatewayError {
  return cause instanceof GatewayError ? cause : new GatewayError(code, { cause });
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error
    ? thrown
    : new Error(typeof thrown === 'string' ? thrown : 'Unknown error', { cause: thrown });
}
