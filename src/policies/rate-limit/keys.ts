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

const digest = (text: string): string => createHash('sha256').update(text).digest('base64url');

/** An API key is only ever held as a digest. With `secret` so is a subject, which may be an e-mail address. */
export function byUser(
  subject: string | undefined,
  apiKey: string | undefined,
  secret: boolean,
): Client | undefined {
  if (subject !== undefined)
    return {
      key: subject,
      id: secret || subject.length > MAX_KEY_LENGTH ? `~${digest(subject)}` : `@${subject}`,
    };
  if (apiKey === undefined) return undefined;
  const key = `key:${digest(apiKey)}`;
  return { key, id: key };
}

/** With `secret` the id is always a digest: a generated key is often a credential, which must not rest in a store. */
export function byGeneratedKey(generated: unknown, secret: boolean): Client | undefined {
  if (generated === undefined || generated === null || generated === '') return undefined;
  if (typeof generated !== 'string' && typeof generated !== 'number' && !Array.isArray(generated)) {
    throw new GatewayError('hook_failed', {
      cause: new TypeError('rateLimit.keyGenerator must return text or a number'),
    });
  }
  const key = String(generated);
  const hashed = secret || key.length > MAX_KEY_LENGTH;
  return { key, id: hashed ? `#${digest(key)}` : `=${key}` };
}
