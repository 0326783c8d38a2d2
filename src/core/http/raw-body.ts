// `req.rawBody`, where apps keep the bytes that a parser read so that they can check a signature.
import type { IncomingHttpHeaders } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { brotliDecompressSync, unzipSync } from 'node:zlib';
import { decodeText } from './charset.js';
import { isJsonType, isUtf8, parseContentType } from './content-type.js';
import { FORM_TYPE, isSameForm } from './form.js';
import type { ProxyRequest } from './request.js';

/** A `rawBody` that is still compressed is compared only up to this size. */
const MAX_INFLATED_BYTES = 10 * 1024 * 1024;

export function rawBodyOf(req: ProxyRequest): Buffer | undefined {
  const { rawBody } = req as { rawBody?: unknown };
  if (Buffer.isBuffer(rawBody)) return rawBody;
  // A string gives the bytes back only if they were valid UTF-8.
  if (typeof rawBody !== 'string' || rawBody.includes('\ufffd')) return undefined;
  return isUtf8(parseContentType(req.headers['content-type']).charset) ? Buffer.from(rawBody) : undefined;
}

/** Whether parsing `raw` gives `value`. If not, middleware has changed it, and the change must be sent. */
export function parsesTo(raw: Buffer, value: unknown, headers: IncomingHttpHeaders, coded: boolean): boolean {
  const contentType = parseContentType(headers['content-type']);
  const inflate = headers['content-encoding']?.toLowerCase() === 'br' ? brotliDecompressSync : unzipSync;
  try {
    const bytes = coded ? inflate(raw, { maxOutputLength: MAX_INFLATED_BYTES }) : raw;
    const { text } = decodeText(bytes, contentType);
    // Parsers read a body without a charset as UTF-8, whatever it declares inside.
    if (typeof value === 'string' && (value === text || value === bytes.toString())) return true;
    if (isJsonType(contentType.type)) return isDeepStrictEqual(JSON.parse(text), value);
    return contentType.type === FORM_TYPE && typeof value === 'object' && !!value && isSameForm(value, text);
  } catch {
    return false;
  }
}
