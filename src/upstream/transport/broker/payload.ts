// What a request gives as a message's body.
import { isUtf8 } from 'node:buffer';
import { NO_BYTES } from '../../../core/http/no-bytes.js';
import { GatewayError } from '../../../core/http/errors.js';
import type { Exchange } from '../../../core/http/exchange.js';
import { collectUpload, takeArrivedUpload } from '../../../core/http/whole-upload.js';

/** A message is held whole in memory, so this holds even where the broker would take more. */
export const MAX_BODY_BYTES = 16 * 1024 * 1024;

export function isJson(body: Buffer): boolean {
  try {
    JSON.parse(body.toString());
    return isUtf8(body);
  } catch {
    return false;
  }
}

/** A parameter that is given several times becomes a list. */
export function queryAsJson(query: string): Buffer {
  const values = new Map<string, string | string[]>();
  for (const [name, value] of new URLSearchParams(query)) {
    const earlier = values.get(name);
    if (Array.isArray(earlier)) earlier.push(value);
    else values.set(name, earlier === undefined ? value : [earlier, value]);
  }
  return Buffer.from(JSON.stringify(Object.fromEntries(values)));
}

/** Waits for all of the body, and leaves it on the exchange. */
export async function wholeBody(exchange: Exchange): Promise<Buffer> {
  const { upload } = exchange;
  if (upload) {
    if (await takeArrivedUpload(exchange, upload, MAX_BODY_BYTES)) exchange.startClock();
    else await collectUpload(exchange, upload, MAX_BODY_BYTES);
  }
  const body = exchange.body ?? NO_BYTES;
  if (!Buffer.isBuffer(body) || body.length > MAX_BODY_BYTES) throw new GatewayError('payload_too_large');
  return body;
}
