// Finds a request's body: still on the wire, or already parsed into `req.body` and in need of encoding again.
import type { IncomingHttpHeaders } from 'node:http';
import { brotliDecompressSync } from 'node:zlib';
import { streamOf } from '../node-internals/http2-compat.js';
import { declareUtf8 } from './charset.js';
import { asUtf8, isJsonType, parseContentType } from './content-type.js';
import { GatewayError } from './errors.js';
import { encodeForm, FORM_TYPE, styleOfLength, styleOfSource, type FormStyle } from './form.js';
import { stringifyJson } from './json.js';
import { parsesTo, rawBodyOf } from './raw-body.js';
import type { ProxyRequest } from './request.js';
import { Upload } from './upload.js';

export type RequestBody = Buffer | Upload | null;

export function hasBody(headers: IncomingHttpHeaders): boolean {
  const length = headers['content-length'];
  return headers['transfer-encoding'] !== undefined || (length !== undefined && Number(length) > 0);
}

export const wasRead = (req: ProxyRequest): boolean => req.readableDidRead || req.readableEnded;

/** `style` is that of a form before a hook changed it. */
export function requestBody(req: ProxyRequest, headers: IncomingHttpHeaders, style?: FormStyle): RequestBody {
  const coding = headers['transfer-encoding'];
  if (coding !== undefined && coding.toLowerCase() !== 'chunked') {
    throw new GatewayError('bad_request', { message: 'The only transfer coding allowed is "chunked"' });
  }
  // Middleware may have changed or removed the headers that announced the body, so they decide nothing here.
  if (req.readableDidRead) return parsedBody(req, headers, style);
  // A body that ended without a byte having been read was empty.
  if (req.readableEnded || (req.method === 'GET' && !hasBody(headers))) return null;
  const length = lengthOnWire(req);
  return length === 0 ? null : new Upload(req, length);
}

function parsedBody(req: ProxyRequest, headers: IncomingHttpHeaders, style: FormStyle | undefined): Buffer {
  if (!req.readableEnded) throw unavailable();
  const raw = rawBodyOf(req);
  if (req.body === undefined || isPlaceholder(req)) {
    if (raw === undefined || raw.length !== lengthOnWire(req)) throw unavailable();
    return raw;
  }
  if (raw && !(req.body instanceof Uint8Array)) {
    const coded = isStillCoded(raw, headers);
    if (parsesTo(raw, req.body, headers, coded)) return encodeRequestBody(raw, headers);
  }
  return encodeRequestBody(req.body, headers, style ?? formStyle(req));
}

/** How the client wrote the lists of a form that is now in `req.body`, where that can be told. */
export function formStyle(req: ProxyRequest): FormStyle | undefined {
  const { body, headers } = req;
  if (typeof body !== 'object' || body === null || body instanceof Uint8Array) return undefined;
  if (parseContentType(headers['content-type']).type !== FORM_TYPE) return undefined;
  const raw = rawBodyOf(req);
  if (raw) return styleOfSource(raw.toString());
  const length = headers['content-encoding'] ? undefined : lengthOnWire(req);
  return length ? styleOfLength(body, length) : undefined;
}

/** `undefined` for a body of unknown length. */
function lengthOnWire(req: ProxyRequest): number | undefined {
  const { rawHeaders, headers } = req;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index]!;
    if (name.length === 14 && name.toLowerCase() === 'content-length') return Number(rawHeaders[index + 1]);
    if (name.length === 17 && name.toLowerCase() === 'transfer-encoding') return undefined;
  }
  // HTTP/2 needs no header to announce a body.
  if (req.httpVersionMajor === 2) return streamOf(req)?.endAfterHeaders ? 0 : undefined;
  // A request that code has made up may have only these.
  if (rawHeaders.length > 0) return 0;
  return headers['transfer-encoding'] ? undefined : Number(headers['content-length'] ?? 0);
}

/** Express 4, which alone has `req.param`, leaves `{}` when no parser took the body, and sets `_body` when one did. */
function isPlaceholder(req: ProxyRequest): boolean {
  const empty =
    typeof req.body === 'object' && req.body?.constructor === Object && !Object.keys(req.body).length;
  return empty && 'param' in req && !('_body' in req) && lengthOnWire(req) !== '{}'.length;
}

/** Encodes a value in the request's own content type, and corrects the headers that describe the old bytes. */
export function encodeRequestBody(value: unknown, headers: IncomingHttpHeaders, style?: FormStyle): Buffer {
  const body =
    value instanceof Uint8Array
      ? Buffer.from(value.buffer, value.byteOffset, value.length)
      : encodeText(value, headers, style);
  if (!(value instanceof Uint8Array && isStillCoded(body, headers))) delete headers['content-encoding'];
  return body;
}

/** Body parsers inflate, but other middleware keeps the bytes as they came. Short bodies can be as long either way. */
function isStillCoded(body: Buffer, headers: IncomingHttpHeaders): boolean {
  const coding = headers['content-encoding']?.toLowerCase();
  if (coding === 'gzip') return startsAsGzip(body) && sameLength(body, headers);
  if (coding === 'deflate') return startsAsZlib(body) && sameLength(body, headers);
  return coding === 'br'
    ? sameLength(body, headers) && startsAsBrotli(body)
    : coding !== undefined && coding !== 'identity';
}

const GZIP_MAGIC = 0x1f8b;
/** Deflate with a 32 KB window. With the next byte it makes a multiple of 31 (RFC 1950). */
const ZLIB_METHOD = 0x78;

const startsAsGzip = (body: Buffer): boolean => body.length > 1 && body.readUInt16BE() === GZIP_MAGIC;
const startsAsZlib = (body: Buffer): boolean =>
  body.length > 1 && body[0] === ZLIB_METHOD && body.readUInt16BE() % 31 === 0;

function startsAsBrotli(body: Buffer): boolean {
  try {
    return Boolean(brotliDecompressSync(body, { maxOutputLength: 64 * 1024 }));
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
  }
}

function encodeText(value: unknown, headers: IncomingHttpHeaders, style: FormStyle | undefined): Buffer {
  headers['content-type'] = asUtf8(
    headers['content-type'] ?? (typeof value === 'string' ? 'text/plain; charset=utf-8' : 'application/json'),
  );
  const { type } = parseContentType(headers['content-type']);
  if (typeof value === 'string' && !(isJsonType(type) && isParsedJsonString(value, headers)))
    return Buffer.from(declareUtf8(value, type));
  if (isJsonType(type)) return Buffer.from(stringifyJson(value));
  if (type === FORM_TYPE && typeof value === 'object' && value !== null)
    return Buffer.from(encodeForm(value, style));
  throw unavailable();
}

/** `text()` leaves JSON's source in the string, while a lax `json()` leaves the string that the JSON held. */
function isParsedJsonString(value: string, headers: IncomingHttpHeaders): boolean {
  return sameLength(JSON.stringify(value), headers);
}

function sameLength(body: string | Buffer, headers: IncomingHttpHeaders): boolean {
  return Buffer.byteLength(body) === Number(headers['content-length']);
}

function unavailable(): GatewayError {
  const cause = new Error(
    'Mount the proxy before the middleware that reads this body, or leave a Buffer in req.body',
  );
  return new GatewayError('body_unavailable', { cause });
}
