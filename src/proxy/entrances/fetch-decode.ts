// Undoes an answer's content codings as it streams.
import { Readable, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { GatewayError } from '../../core/http/errors.js';
import { headerTokens } from '../../core/http/headers.js';
import type { Answer } from './call.js';

const DECODERS = new Map<string, (start: Buffer) => Transform>([
  ['gzip', () => zlib.createGunzip()],
  ['x-gzip', () => zlib.createGunzip()],
  ['br', () => zlib.createBrotliDecompress()],
  ['deflate', (start) => (start[0]! % 16 === 8 ? zlib.createInflate() : zlib.createInflateRaw())],
]);
const MAX_CODINGS = 4;

/** A body in a coding that is not known here stays as it is, and keeps the header that says so. */
export function decoded(answer: Answer): Answer {
  const { headers, body } = answer;
  if (body === null || headers['content-encoding'] === undefined) return answer;
  const codings = headerTokens(headers['content-encoding']).filter((coding) => coding !== 'identity');
  if (codings.length === 0 || codings.length > MAX_CODINGS) return answer;
  if (!codings.every((coding) => DECODERS.has(coding))) return answer;
  delete headers['content-encoding'];
  delete headers['content-length'];
  const source = Buffer.isBuffer(body) ? Readable.from([body], { objectMode: false }) : body;
  return { ...answer, body: codings.reduceRight(undo, source) };
}

function undo(source: Readable, coding: string): Readable {
  const output = Readable.from(inflate(source, coding), { objectMode: false });
  const destroy = output._destroy.bind(output);
  // A generator that is waiting for its source would not hear that it has been ended.
  output._destroy = (error, done) => {
    source.destroy();
    destroy(error, done);
  };
  return output.on('error', () => {});
}

/** The decoder is chosen at the first byte: deflate comes in two forms, and an empty body needs none. */
async function* inflate(source: Readable, coding: string): AsyncGenerator<Buffer> {
  const chunks = source[Symbol.asyncIterator]() as AsyncIterableIterator<Buffer>;
  const first = await chunks.next();
  if (first.done) return;
  const decoder = DECODERS.get(coding)!(first.value);
  decoder.write(first.value);
  Readable.from(chunks, { objectMode: false })
    .on('error', (error) => decoder.destroy(error))
    .pipe(decoder);
  try {
    yield* decoder;
  } catch (cause) {
    throw cause instanceof GatewayError ? cause : new GatewayError('upstream_broken', { cause });
  }
}
