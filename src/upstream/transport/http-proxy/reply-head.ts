import type { IncomingMessage, InformationEvent } from 'node:http';
import { HOP_BY_HOP, type HeaderMap } from '../../../core/http/headers.js';
import { parseField, ReplyHead } from '../http1/reply-head.js';

/** The head of a reply that came on a socket of someone else's. Throws where the native client would. */
export function headOf({
  httpVersion,
  statusCode,
  statusMessage,
  rawHeaders,
}: IncomingMessage | InformationEvent): ReplyHead {
  const head = new ReplyHead(`HTTP/${httpVersion} ${statusCode} ${statusMessage ?? ''}`);
  for (let index = 0; index < rawHeaders.length; index += 2)
    head.add(parseField(`${rawHeaders[index]}:${rawHeaders[index + 1]}`));
  head.finish();
  return head;
}

/** Copies what `listen` changes in `proxyRes.headers`. The rest stay as they came, since Node joins repeated ones. */
export function applyChanges(proxyRes: IncomingMessage, headers: HeaderMap, listen: () => void): void {
  const before = new Map(Object.entries(proxyRes.headers).map(([name, value]) => [name, String(value)]));
  listen();
  for (const name of before.keys()) if (proxyRes.headers[name] === undefined) delete headers[name];
  for (const [name, value] of Object.entries(proxyRes.headers)) {
    const lower = name.toLowerCase();
    if (value === undefined || before.get(name) === String(value)) continue;
    // The body is relayed as it came, so its framing is not the listener's to change.
    if (lower !== 'content-length' && !HOP_BY_HOP.has(lower))
      headers[lower] = Array.isArray(value) ? value : String(value);
  }
}
