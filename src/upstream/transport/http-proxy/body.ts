// Frames a request's body and writes it to a `ClientRequest`.
import type { ClientRequest } from 'node:http';
import { spell, type Spellings } from '../../../core/http/spelling.js';
import { Upload } from '../../../core/http/upload.js';
import { EXPECTS_BODY } from '../http1/request-head.js';
import { LengthMismatch } from '../http1/request-writer.js';
import type { UpstreamRequest } from '../types.js';

/** Replaces any framing that is there: http-proxy-3 gives each DELETE and OPTIONS a length of 0. */
export function frame(
  proxyReq: ClientRequest,
  { method, body }: UpstreamRequest,
  spellings: Spellings,
): void {
  const length = body === null || (body instanceof Upload && body.empty) ? 0 : body.length;
  proxyReq.removeHeader('content-length');
  proxyReq.removeHeader('transfer-encoding');
  if (length === undefined) proxyReq.setHeader(spell('transfer-encoding', spellings), 'chunked');
  else if (length > 0 || Buffer.isBuffer(body) || EXPECTS_BODY.has(method))
    proxyReq.setHeader(spell('content-length', spellings), length);
}

export async function streamBody(
  proxyReq: ClientRequest,
  upload: Upload,
  trailers: UpstreamRequest['trailers'],
): Promise<void> {
  const { length } = upload;
  let written = 0;
  // The head does not wait for the body. `flushHeaders` would send it as UTF-8.
  proxyReq.write('', 'latin1');
  for await (const chunk of upload.read()) {
    if (proxyReq.destroyed) return;
    if (chunk.length === 0) continue;
    written += chunk.length;
    if (length !== undefined && !(written <= length))
      throw new LengthMismatch('The body is longer than its Content-Length');
    if (written === length) proxyReq.end(chunk);
    // Node stops emitting `drain` once the reply is whole, though the target may still want the body.
    else await new Promise<unknown>((resolve) => proxyReq.write(chunk, resolve) && resolve(undefined));
  }
  if (proxyReq.destroyed || written === length) return;
  if (length !== undefined) throw new LengthMismatch('The body is shorter than its Content-Length');
  proxyReq.addTrailers(trailers?.() ?? {});
  proxyReq.end();
}
