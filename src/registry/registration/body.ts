// The body of a call to the registration API, whether or not a body parser has been there first.
import type { z } from 'zod';
import { GatewayError } from '../../core/http/errors.js';
import { requestBody } from '../../core/http/request-body.js';
import type { ProxyRequest } from '../../core/http/request.js';
import { Upload } from '../../core/http/upload.js';
import { check, formatPath, type OptionsError } from '../../core/options/check.js';
import { isPlainObject } from '../../core/options/plain.js';
import { within } from '../../core/time/within.js';

const MAX_BODY_BYTES = 8192;
const BODY_TIMEOUT = 10_000;

const badRequest = (message: string): GatewayError => new GatewayError('bad_request', { message });

/** A parsed body is encoded again, unless the parser has kept its bytes in `req.rawBody`. */
export async function readBody(req: ProxyRequest & { rawBody?: unknown }): Promise<Buffer> {
  const body = Buffer.isBuffer(req.rawBody) ? req.rawBody : requestBody(req, { ...req.headers });
  const bytes = body instanceof Upload ? await receive(body) : (body ?? Buffer.alloc(0));
  if (!bytes || bytes.length > MAX_BODY_BYTES) {
    throw new GatewayError('payload_too_large', {
      message: `The body is longer than ${MAX_BODY_BYTES} bytes`,
    });
  }
  return bytes;
}

async function receive(upload: Upload): Promise<Buffer | undefined> {
  try {
    return await within(BODY_TIMEOUT, upload.peek(MAX_BODY_BYTES), 'The body');
  } catch {
    throw new GatewayError('bad_request', {
      message: 'The body did not arrive',
      headers: { connection: 'close' },
    });
  } finally {
    upload.discard();
  }
}

export function parseBody<Schema extends z.ZodType>(schema: Schema, bytes: Buffer): z.output<Schema> {
  let value: unknown;
  try {
    value = JSON.parse(bytes.toString());
  } catch {
    // Refused below, like JSON that is not an object.
  }
  if (!isPlainObject(value)) throw badRequest('body: expected a JSON object, sent as application/json');
  try {
    return check(schema, value, 'body');
  } catch (error) {
    const lines = (error as OptionsError).problems
      .slice(0, 10)
      .map(({ path, message }) => `${formatPath(path)}: ${message}`);
    throw badRequest(lines.join('\n'));
  }
}
