import { STATUS_CODES, type ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import type { HeaderMap } from './headers.js';

/** Sends a 1xx that a transport has checked, if the client can take one. `writeEarlyHints` refuses some valid links. */
export function writeInterim(res: ServerResponse, status: number, headers: HeaderMap): void {
  if (res.headersSent || res.destroyed || res.req.httpVersion === '1.0') return;
  if (res.req.httpVersionMajor === 2) {
    try {
      (res as unknown as Http2ServerResponse).stream.additionalHeaders({ ...headers, ':status': status });
    } catch {
      // The stream has closed, or Node refuses a repeated field. The reply does not depend on a hint.
    }
    return;
  }
  // A response that waits behind another has no socket yet, and must not write into that one's body.
  const { socket } = res;
  if (!socket?.writable) return;
  let head = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n`;
  for (const name in headers) for (const line of [headers[name]].flat()) head += `${name}: ${line}\r\n`;
  socket.write(`${head}\r\n`, 'latin1');
}
