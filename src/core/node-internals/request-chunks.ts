// A `data` listener would start the body flowing before its reader is ready, and could not hold a chunk back.
// So this replaces `push`, through which Node's HTTP parser delivers the body.
import type { IncomingMessage } from 'node:http';

/** Asks `accept` about each chunk, and about the end (`null`). What it refuses never reaches the reader. */
export function filterRequestChunks(req: IncomingMessage, accept: (chunk: Buffer | null) => boolean): void {
  const push = req.push.bind(req);
  req.push = (chunk: Buffer | null) => (accept(chunk) ? push(chunk) : true);
}
