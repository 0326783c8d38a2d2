import { randomUUID } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';

const USABLE = /^[\x21-\x7e]{1,200}$/;

/** Keeps the request's own id if it is fit for a log line, else gives it a new one. */
export function ensureRequestId(headers: IncomingHttpHeaders): string {
  const given = headers['x-request-id'];
  return typeof given === 'string' && USABLE.test(given) ? given : (headers['x-request-id'] = randomUUID());
}
