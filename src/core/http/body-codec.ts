// Between a reply's bytes and the value that a response hook works on.
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { declareUtf8, decodeText, encodeAsBefore, straysAsLatin1, type DecodedText } from './charset.js';
import {
  asUtf8,
  isJsonType,
  isUtf8,
  labelledUtf8,
  parseContentType,
  type ContentType,
} from './content-type.js';
import { asError, GatewayError } from './errors.js';
import { headerText, headerTokens, type HeaderMap } from './headers.js';
import { parseJson, stringifyJson } from './json.js';

type Decompress = (data: Buffer, options: { maxOutputLength: number }) => Promise<Buffer>;

const gunzip: Decompress = promisify(zlib.gunzip);
const inflate: Decompress = promisify(zlib.inflate);
const inflateRaw: Decompress = promisify(zlib.inflateRaw);

const METHOD_BITS = 0x0f;
const DEFLATE_METHOD = 8;

export const CODINGS = new Map<string, Decompress>([
  ['gzip', gunzip],
  ['x-gzip', gunzip],
  // Some servers leave out the zlib wrapper, whose first byte names the method.
  [
    'deflate',
    (data, options) => ((data[0]! & METHOD_BITS) === DEFLATE_METHOD ? inflate : inflateRaw)(data, options),
  ],
  ['br', promisify(zlib.brotliDecompress)],
  ['identity', (data) => Promise.resolve(data)],
]);
const MAX_CODINGS = 4;

const TEXT_TYPE = /^text\/|[/+](?:xml|javascript|ecmascript|yaml|x-ndjson|graphql|x-www-form-urlencoded)$/;

export interface Decoded {
  /** Without content codings. */
  bytes: Buffer;
  value: unknown;
  json: boolean;
  /** For a body that the hook gets as text. */
  text?: DecodedText & ContentType;
}

export async function decodeReplyBody(data: Buffer, headers: HeaderMap, maxBytes: number): Promise<Decoded> {
  try {
    const bytes =
      data.length === 0 ? data : await decompress(data, headerTokens(headers['content-encoding']), maxBytes);
    const { type, charset } = parseContentType(headers['content-type']);
    const json = isJsonType(type);
    if (!json && !TEXT_TYPE.test(type)) return { bytes, value: bytes, json };
    const decoded = decodeText(bytes, { type, charset });
    const { text, strays } = decoded;
    return json && text !== ''
      ? { bytes, value: parseJson(strays ? straysAsLatin1(text) : text), json }
      : { bytes, value: text, json: false, text: { ...decoded, type, charset } };
  } catch (cause) {
    const tooLarge = (asError(cause) as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
    throw new GatewayError(tooLarge ? 'response_too_large' : 'upstream_broken', { cause });
  }
}

async function decompress(data: Buffer, codings: string[], maxOutputLength: number): Promise<Buffer> {
  if (codings.length > MAX_CODINGS) throw new Error('The reply has too many content codings');
  for (const coding of codings.toReversed()) {
    const undo = CODINGS.get(coding);
    if (!undo) throw new Error('The reply has a content coding other than gzip, deflate and br');
    data = await undo(data, { maxOutputLength });
  }
  return data;
}

/** Corrects the content type where the bytes no longer fit it. */
export function encodeReplyBody(value: unknown, headers: HeaderMap, original: Decoded): Buffer {
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length);
  const header = headerText(headers['content-type']);
  const { type, charset } = parseContentType(header);
  const json = isJsonType(type);
  if (value === undefined || (value === null && !json)) return Buffer.alloc(0);
  if (!original.json && value === original.value && charset === original.text?.charset) return original.bytes;
  if (typeof value === 'string' && !json) return encodeText(value, headers, original.text);
  if (header !== undefined && !isUtf8(charset)) headers['content-type'] = asUtf8(header);
  // Text under a JSON type is taken as JSON already, unless the body was a JSON string to begin with.
  if (typeof value === 'string' && !(original.json && typeof original.value === 'string')) {
    return Buffer.from(value);
  }
  if (!json) headers['content-type'] = 'application/json; charset=utf-8';
  return Buffer.from(stringifyJson(value));
}

function encodeText(text: string, headers: HeaderMap, before: Decoded['text']): Buffer {
  const header = headerText(headers['content-type']);
  const { type, charset } = parseContentType(header);
  // A browser sends a page's forms in the page's encoding, so the target may depend on it.
  const kept = before?.type === type && before.charset === charset && encodeAsBefore(text, before, type);
  if (kept) return kept;
  const declared = declareUtf8(before?.strays ? straysAsLatin1(text) : text, type);
  const needsLabel = before?.type === type && (before.encoding !== 'utf-8' || before.source === 'document');
  if (header !== undefined && (needsLabel || declared !== text || !isUtf8(charset)))
    headers['content-type'] = labelledUtf8(header);
  return Buffer.from(declared);
}
