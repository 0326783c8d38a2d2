// When a client resets a stream with NO_ERROR, Node waits for the stream's writes to finish before it destroys it.
// A write that flow control was holding back never does, so the response would stay open for as long as the connection.
import type { ServerHttp2Stream } from 'node:http2';
import { Readable } from 'node:stream';

/** A stream that closed in good order may also have a write under way, which ends well within this time. */
const GRACE = 1000;

/** Stands in for the stream's `push`, because `push(null)` is the only sign that Node gives of such a reset. */
export function push(this: ServerHttp2Stream, chunk: unknown, encoding?: BufferEncoding): boolean {
  if (chunk === null && this.closed && this.writableLength > 0) destroyIfStuck(this);
  return Readable.prototype.push.call(this, chunk, encoding);
}

function destroyIfStuck(stream: ServerHttp2Stream): void {
  const timer = setInterval(() => {
    // A target may still be reading the request's body.
    if (stream.writableLength > 0 && stream.readableLength === 0) stream.destroy();
  }, GRACE).unref();
  stream.once('close', () => clearInterval(timer));
}
