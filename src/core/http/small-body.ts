// Node writes a head and a Buffer as separate pieces, with `writev`. Given the body as text of one character per byte,
// it writes one piece, which takes about a twentieth less processor time for a small message.
import { ServerResponse } from 'node:http';
import { Socket } from 'node:net';

/** Node copies text of up to 16 KB without allocating. This leaves half of that for the head. */
export const SMALL_BODY = 8 * 1024;

/** Sends the head that `writeHead` has made, and the body. */
export function endWith(res: ServerResponse, body: Buffer): void {
  const small = body.length > 0 && body.length <= SMALL_BODY && !res.chunkedEncoding;
  const socket = small ? plainSocketOf(res) : undefined;
  if (!socket) return void res.end(body);
  // Uncorked before `end`, which would add an empty second piece.
  socket.cork();
  try {
    res.write(body.toString('latin1'), 'latin1');
  } finally {
    socket.uncork();
  }
  res.end();
}

/** Middleware that wraps the response, and a made-up socket, could take the text for UTF-8. */
function plainSocketOf(res: ServerResponse): Socket | undefined {
  const { write, end } = ServerResponse.prototype;
  return res.write === write && res.end === end && res.socket instanceof Socket ? res.socket : undefined;
}
