// Caps a body that streams on unchecked. A service's `maxBodyBytes` counts what the client's request delivers;
// this counts what is to be sent, which may come from a hook or a call from code, and whose start has been read.
import { Readable } from 'node:stream';
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import { Upload, type UploadSink } from '../../core/http/upload.js';

/** A body of unknown length is counted as it streams, and broken off at the cap. */
export function capUpload(exchange: Exchange, maxBytes: number): void {
  const { body, upload } = exchange;
  if ((body?.length ?? 0) > maxBytes) throw new GatewayError('payload_too_large');
  if (!upload || upload.length !== undefined) return;

  let size = 0;
  let proceed = (): void => upload.feed(sink);
  // A microtask later, so that an abort cannot come in the middle of the transport's read.
  const counted = new Readable({ highWaterMark: 1, read: () => queueMicrotask(proceed) });
  const sink: UploadSink = {
    onUploadData(chunk, resume) {
      proceed = resume;
      size += chunk.length;
      if (size <= maxBytes) counted.push(chunk);
      else refuse();
      return false;
    },
    onUploadEnd: () => Object.assign(counted, { trailers: upload.trailers }).push(null),
    onUploadFailed: (error) => counted.destroy(error),
  };
  const refuse = (): void => {
    const error = new GatewayError('payload_too_large');
    exchange.abort(error);
    upload.discard();
    counted.destroy(error);
  };
  // The new upload finds a failure in the stream's state, so the event needs no handling.
  counted.on('error', () => {});
  exchange.body = new Upload(counted, undefined);
}
