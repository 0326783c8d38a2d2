import type { ServerHttp2Stream } from 'node:http2';
import type { Upload } from '../../core/http/upload.js';

/** How long a client that has its answer may go on sending a body that nobody wants. */
const LINGER = 5000;

/**
 * Node closes an HTTP/2 response only when the request has ended too, which a client that waits for flow control
 * never does. This calls `onAnswered` when the reply alone is over, and leaves the stream open while a target reads.
 */
export function outlastReply(stream: ServerHttp2Stream, upload: Upload, onAnswered: () => void): void {
  const linger = (): void => {
    if (stream.closed) return;
    // NO_ERROR asks the client to stop sending and keep the reply (RFC 9113, 8.1).
    const timer = setTimeout(() => stream.close(), LINGER).unref();
    stream.once('close', () => clearTimeout(timer));
  };
  stream.once('finish', () => {
    if (stream.closed || !stream.headersSent) return;
    onAnswered();
    upload.whenReleased(linger);
  });
}
