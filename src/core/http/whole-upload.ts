// Replaces an exchange's upload with its bytes, for a stage that needs all of the body.
import { GatewayError } from './errors.js';
import type { Exchange } from './exchange.js';
import type { Upload } from './upload.js';

export const uploadEndedEarly = (cause: unknown): GatewayError =>
  new GatewayError('bad_request', { message: 'The request body ended early', cause });

/** Takes a body that came with the headers, and waits for no other. Says whether it did. */
export async function takeArrivedUpload(
  exchange: Exchange,
  upload: Upload,
  maxBytes: number,
): Promise<boolean> {
  // Node parses such a body only after the handler returns.
  await Promise.resolve();
  const whole = upload.takeIfArrived(maxBytes);
  if (whole) exchange.body = whole;
  return whole !== undefined;
}

/** Waits for all of the body. If it is longer than `maxBytes`, the upload stays and the result is `false`. */
export async function collectUpload(exchange: Exchange, upload: Upload, maxBytes: number): Promise<boolean> {
  const whole = await exchange.race(upload.peek(maxBytes)).catch((cause: unknown) => {
    throw exchange.aborted ?? uploadEndedEarly(cause);
  });
  if (whole) exchange.body = whole;
  // The time that an upload takes is the client's. One that declares too great a length was not waited for.
  if (whole || upload.length === undefined) exchange.startClock();
  return whole !== undefined;
}
