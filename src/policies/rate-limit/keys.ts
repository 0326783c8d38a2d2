// Whose allowance a request uses.
import { createHash } from 'node:crypto';
import { clientAddress } from '../../core/http/client.js';
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import { networkOf } from './ipv6.js';

const MAX_KEY_LENGTH = 64;

export interface Client {
  /** As the `rate-limited` event shows it. */
  key: string;
  /** What is counted: of bounded length, and never the same for an address and a generated key. */
  id: string;
}

export function byAddress({ received, trust }: Exchange): Client {
  const address = clientAddress(received, trust);
  const key = address.includes(':') ? networkOf(address) : address;
  return { key, id: key };
}

/** With `secret` the id is always a digest: a generated key is often a credential, which must not rest in a store. */
export function byGeneratedKey(exchange: Exchange, generated: unknown, secret: boolean): Client {
  if (generated === undefined || generated === null || generated === '') return byAddress(exchange);
  if (typeof generated !== 'string' && typeof generated !== 'number' && !Array.isArray(generated)) {
    throw new GatewayError('hook_failed', {
      cause: new TypeError('rateLimit.keyGenerator must return text or a number'),
    });
  }
  const key = String(generated);
  const hashed = secret || key.length > MAX_KEY_LENGTH;
  return { key, id: hashed ? `#${createHash('sha256').update(key).digest('base64url')}` : `=${key}` };
}
