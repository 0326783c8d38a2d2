// Checks a request's body, and leaves the client's own bytes on the exchange.
import { isAscii, isUtf8 as isValidUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import { CODINGS } from '../../core/http/body-codec.js';
import { isJsonType, isUtf8, parseContentType } from '../../core/http/content-type.js';
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import { FORM_TYPE } from '../../core/http/form.js';
import { Upload } from '../../core/http/upload.js';
import { parseFields, readObject, type Style } from './fields.js';
import { readJson } from './json.js';
import { Unreadable, type Problem } from './problems.js';
import type { Schema } from './schemas.js';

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
  if (upload && upload.length === undefined) await collect(exchange, upload, 0);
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

  if (exchange.upload) {
    // Node parses a body that came with the headers only after the handler returns.
    await Promise.resolve();
    const arrived = upload!.takeIfArrived(limits.maxBodyBytes);
    if (arrived) exchange.body = arrived;
    else await collect(exchange, upload!, limits.maxBodyBytes);
  }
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

/** Replaces the upload with its bytes, unless there are more than `maxBytes`. */
async function collect(exchange: Exchange, upload: Upload, maxBytes: number): Promise<void> {
  try {
    exchange.body = (await exchange.race(upload.peek(maxBytes))) ?? upload;
  } catch (cause) {
    throw (
      exchange.aborted ?? new GatewayError('bad_request', { message: 'The request body ended early', cause })
    );
  }
  // The time that an upload takes is the client's.
  exchange.startClock();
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

/** A body of unknown length is counted as it streams, and broken off at the cap. */
function capUpload(exchange: Exchange, maxBytes: number): void {
  const { body, upload } = exchange;
  if ((body?.length ?? 0) > maxBytes) throw new GatewayError('payload_too_large');
  if (!upload || upload.length !== undefined) return;
  async function* counted(source: Upload): AsyncGenerator<Buffer> {
    let size = 0;
    for await (const chunk of source.read()) {
      if ((size += chunk.length) > maxBytes) {
        const error = new GatewayError('payload_too_large');
        exchange.abort(error);
        source.discard();
        throw error;
      }
      yield chunk;
    }
  }
  // The new upload finds a failure in the stream's state, so the event needs no handling.
  const stream = Readable.from(counted(upload), { objectMode: false }).on('error', () => {});
  exchange.body = new Upload(stream, undefined);
}
