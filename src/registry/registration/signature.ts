import { createHmac } from 'node:crypto';

export const TIME_HEADER = 'x-breakwater-timestamp';
export const NONCE_HEADER = 'x-breakwater-nonce';
export const SIGNATURE_HEADER = 'x-breakwater-signature';

export interface Signed {
  method: string;
  /** Below the mount, so that a balancer in front may change the prefix. */
  path: string;
  /** Seconds since 1970. */
  timestamp: string;
  nonce: string;
  body: Buffer | string;
}

export function sign(secret: string, { method, path, timestamp, nonce, body }: Signed): string {
  return createHmac('sha256', secret)
    .update(`${method}\n${path}\n${timestamp}\n${nonce}\n`)
    .update(body)
    .digest('hex');
}
