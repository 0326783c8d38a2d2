// Frames a request's body and writes it to a `ClientRequest`.
import type { ClientRequest } from 'node:http';
import { spell, type Spellings } from '../../../core/http/spelling.js';
import { Upload } from '../../../core/http/upload.js';
import { EXPECTS_BODY } from '../http1/request-head.js';
import { sendUpload, type BodyWriter } from '../http1/send-upload.js';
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

export function streamBody(
  proxyReq: ClientRequest,
  upload: Upload,
  { context, trailers }: UpstreamRequest,
  fail: BodyWriter['fail'],
): void {
  // The head does not wait for the body. `flushHeaders` would send it as UTF-8.
  proxyReq.write('', 'latin1');
  sendUpload(upload, context, {
    stopped: () => proxyReq.destroyed,
    write(chunk, resume) {
      // Node stops emitting `drain` once the reply is whole, though the target may still want the body.
      let paused = false;
      paused = !proxyReq.write(chunk, () => paused && resume());
      return !paused;
    },
    end(last) {
      if (!last) proxyReq.addTrailers(trailers?.() ?? {});
      proxyReq.end(last);
    },
    fail,
  });
}
