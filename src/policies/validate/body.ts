// Checks a request's body, and leaves the client's own bytes on the exchange.
import { isAscii, isUtf8 as isValidUtf8 } from 'node:buffer';
import { CODINGS } from '../../core/http/body-codec.js';
import { isJsonType, isUtf8, parseContentType } from '../../core/http/content-type.js';
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import { FORM_TYPE } from '../../core/http/form.js';
import { collectUpload, takeArrivedUpload } from '../../core/http/whole-upload.js';
import { parseFields, readObject, type Style } from './fields.js';
import { readJson } from './json.js';
import { Unreadable, type Problem } from './problems.js';
import type { Schema } from './schemas.js';
import { capUpload } from './upload-cap.js';

export interface BodyLimits {
  maxBodyBytes: number;
  maxUploadBytes: number;
  maxDepth: number;
}

export interface Media {
  schema: Schema | undefined;
  /** How the fields of a form are written. */
  styles?: Map<string, Style>;
}

export interface BodyRule {
  required: boolean;
  /** The types that are taken, for a refusal's message. */
  types: string[];
  mediaFor(type: string): Media | undefined;
}

const unsupported = (message: string) => new GatewayError('unsupported_media_type', { message });

export async function checkBody(
  exchange: Exchange,
  rule: BodyRule,
  limits: BodyLimits,
): Promise<Problem[] | undefined> {
  const { upload, headers } = exchange;
  // Only its first byte tells whether a chunked body is one at all.
  if (upload && upload.length === undefined) await collectUpload(exchange, upload, 0);
  if (exchange.body === null || exchange.body.length === 0)
    return rule.required ? [{ path: 'body', message: 'is required' }] : undefined;

  const header = headers['content-type'] ?? '';
  const type = header === 'application/json' ? header : parseContentType(header).type;
  const media = /[,\s]/.test(type) ? undefined : rule.mediaFor(type);
  if (!media)
    throw unsupported(
      rule.types.length ? `The body must be ${rule.types.join(' or ')}` : 'This request takes no body',
    );
  const isJson = isJsonType(type);
  if (!isJson && type !== FORM_TYPE) return void capUpload(exchange, limits.maxUploadBytes);

  if (exchange.upload && !(await takeArrivedUpload(exchange, upload!, limits.maxBodyBytes)))
    await collectUpload(exchange, upload!, limits.maxBodyBytes);
  const sent = exchange.body;
  if (!Buffer.isBuffer(sent) || sent.length > limits.maxBodyBytes)
    throw new GatewayError('payload_too_large');
  const coding = headers['content-encoding'];
  const text = textOf(coding ? await decompress(sent, coding, limits.maxBodyBytes) : sent, header);

  const { schema, styles } = media;
  const { maxDepth } = limits;
  if (isJson) {
    const value = readJson(text, 'body', maxDepth);
    return schema?.check(value, 'body', text.length, exchange);
  }
  if (!schema) return undefined;
  const fields = parseFields(text, 'body', maxDepth, schema.shape.properties);
  const form = readObject(fields, schema.shape, 'body', maxDepth, (name) => styles?.get(name));
  return schema.check(form, 'body', text.length, exchange);
}

async function decompress(sent: Buffer, coding: string, maxOutputLength: number): Promise<Buffer> {
  const undo = CODINGS.get(coding.toLowerCase());
  if (!undo) throw unsupported('The body may be compressed once, with gzip, deflate or br');
  try {
    return await undo(sent, { maxOutputLength });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE')
      throw new GatewayError('payload_too_large');
    throw new Unreadable('body', 'must be compressed as Content-Encoding says');
  }
}

function textOf(bytes: Buffer, contentType: string): string {
  const ascii = isAscii(bytes);
  // Parsers differ on which of two charsets counts, so each must give the same text as UTF-8.
  const labels = !contentType.includes(';')
    ? []
    : contentType.toLowerCase().matchAll(/charset[^=;]*=\s*"?([^";\s]*)/g);
  for (const [, charset] of labels) {
    if (!isUtf8(charset) && !(ascii && /^(?:us-ascii|iso-8859-1)$/.test(charset!)))
      throw unsupported('The body must be in UTF-8');
  }
  if (!ascii && !isValidUtf8(bytes)) throw new Unreadable('body', 'must be valid UTF-8');
  return bytes.toString(ascii ? 'latin1' : 'utf8');
}
