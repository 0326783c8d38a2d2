// The ids of messages. A job's id is also the key to its result.
import { createHash, randomUUID } from 'node:crypto';
import { clientAddress } from '../../../core/http/client.js';
import type { Exchange } from '../../../core/http/exchange.js';
import { headerText } from '../../../core/http/headers.js';

/** No UUID starts with it. */
const KEYED = 'k';
const DIGEST_LENGTH = 32;

export const randomId = (): string => randomUUID();

export const isJobId = (text: string): boolean => /^(?:[\da-f]{8}-[\da-f-]{27}|k[\da-f]{64})$/.test(text);

/**
 * Every gateway makes the same id for a repeat. The body counts, since a broker drops a known id in silence, and
 * another job under the same key would get a 202 and never be done.
 */
export function keyedId(exchange: Exchange, job: string[], body: Buffer): string {
  const client = clientOf(exchange);
  const first = digest([client, ...job], body);
  return KEYED + first + digest([client, first]);
}

/** An id that was made from a key could be worked out by others, so it opens only for its own client. */
export function mayRead(exchange: Exchange, id: string): boolean {
  if (!id.startsWith(KEYED)) return true;
  return id.endsWith(digest([clientOf(exchange), id.slice(KEYED.length, -DIGEST_LENGTH)]));
}

function clientOf({ subject, headers, received, trust }: Exchange): string {
  if (subject !== undefined) return `subject ${subject}`;
  const credentials = [headers.authorization, headers['x-api-key']].map(headerText);
  if (credentials.some(Boolean)) return `credentials ${JSON.stringify(credentials)}`;
  return `address ${clientAddress(received, trust)}`;
}

function digest(parts: string[], body: Buffer | string = ''): string {
  return createHash('sha256')
    .update(JSON.stringify(parts))
    .update(body)
    .digest('hex')
    .slice(0, DIGEST_LENGTH);
}
