// A stream's public state shows its end only once it has been read. `req.complete` shows it earlier, but code that makes
// requests up, as serverless-http does, sets that before it has produced the body. So this reads the private `ended`.
import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { streamOf } from './http2-compat.js';

/** Whether nothing more will come than what the stream has buffered. */
export function hasBufferedEnd(source: Readable): boolean {
  if ((source as { _readableState?: { ended?: boolean } })._readableState?.ended === true) return true;
  // An HTTP/2 request gets its end from its stream only when it is read.
  const req = source as IncomingMessage;
  return streamOf(req) !== undefined && req.complete;
}
