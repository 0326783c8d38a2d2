// Reads `{ script, data }`, whether or not a body parser ran first.
import { isJsonType, parseContentType } from '../../core/http/content-type.js';
import { GatewayError } from '../../core/http/errors.js';
import { parseJson } from '../../core/http/json.js';
import { requestBody } from '../../core/http/request-body.js';
import type { ProxyRequest } from '../../core/http/request.js';
import { Upload } from '../../core/http/upload.js';
import { isPlainObject } from '../../core/options/plain.js';
import { quoted, scriptError } from './failure.js';

export async function readBatch(
  req: ProxyRequest,
  maxBytes: number,
  signal: AbortSignal,
): Promise<{ script: unknown; data: unknown }> {
  if (req.method !== 'POST') throw new GatewayError('method_not_allowed', { headers: { allow: 'POST' } });
  // A form on another site cannot send this type, and the calls carry the client's cookies.
  if (!isJsonType(parseContentType(req.headers['content-type']).type))
    throw scriptError('A batch must have the content type application/json');
  const bytes = await readBytes(req, maxBytes, signal);
  if (!bytes || bytes.length > maxBytes)
    throw new GatewayError('payload_too_large', { message: `A batch may have up to ${maxBytes} bytes` });
  let batch: unknown;
  try {
    batch = parseJson(new TextDecoder().decode(bytes));
  } catch {
    throw scriptError('The batch is not valid JSON');
  }
  if (!isPlainObject(batch) || batch.script === undefined) throw scriptError('A batch needs a "script"');
  const { script, data = {}, ...others } = batch;
  const [stray] = Object.keys(others);
  if (stray !== undefined) throw scriptError(`Not supported beside "script" and "data": ${quoted(stray)}`);
  return { script, data };
}

async function readBytes(
  req: ProxyRequest,
  maxBytes: number,
  signal: AbortSignal,
): Promise<Buffer | undefined> {
  const body = requestBody(req, { ...req.headers });
  if (!(body instanceof Upload)) return body ?? Buffer.alloc(0);
  // The signal ends every batch, also one that is refused with its body half read.
  signal.addEventListener('abort', () => body.discard());
  return body.peek(maxBytes);
}
