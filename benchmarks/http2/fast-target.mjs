// Gives every gRPC call the same reply. It reads frames but no headers, because a real server is slower than nginx as a proxy.
import net from 'node:net';
import { FRAMED } from './call.mjs';

const [DATA, HEADERS, SETTINGS, PING, WINDOW_UPDATE] = [0, 1, 4, 6, 8];
const [END_STREAM, ACK, END_HEADERS] = [1, 1, 4];
const PREFACE_LENGTH = 24;

function frame(type, flags, stream, payload = Buffer.alloc(0)) {
  const bytes = Buffer.allocUnsafe(9 + payload.length);
  bytes.writeUIntBE(payload.length, 0, 3);
  bytes[3] = type;
  bytes[4] = flags;
  bytes.writeUInt32BE(stream, 5);
  payload.copy(bytes, 9);
  return bytes;
}

function grant(size) {
  const payload = Buffer.alloc(4);
  payload.writeUInt32BE(size);
  return frame(WINDOW_UPDATE, 0, 0, payload);
}

const literal = (name, value) => [0, name.length, ...Buffer.from(name), value.length, ...Buffer.from(value)];
const STATUS_200 = 0x88;
const HEAD = Buffer.from([STATUS_200, ...literal('content-type', 'application/grpc')]);
const TRAILERS = Buffer.from(literal('grpc-status', '0'));

function serve(socket) {
  let unread = Buffer.alloc(0);
  let at = PREFACE_LENGTH;
  let window = 65_535;
  const waiting = [];
  socket.on('error', () => {}).write(frame(SETTINGS, 0, 0));
  socket.on('data', (chunk) => {
    unread = unread.length > 0 ? Buffer.concat([unread, chunk]) : chunk;
    const out = [];
    let received = 0;
    while (at + 9 <= unread.length) {
      const end = at + 9 + unread.readUIntBE(at, 3);
      if (end > unread.length) break;
      const [type, flags, stream] = [unread[at + 3], unread[at + 4], unread.readUInt32BE(at + 5)];
      if (type === DATA) received += end - at - 9;
      if (type <= HEADERS && flags & END_STREAM) waiting.push(stream);
      if (type === SETTINGS && !(flags & ACK)) out.push(frame(SETTINGS, ACK, 0));
      if (type === PING && !(flags & ACK)) out.push(frame(PING, ACK, 0, unread.subarray(at + 9, end)));
      if (type === WINDOW_UPDATE && stream === 0) window += unread.readUInt32BE(at + 9);
      at = end;
    }
    if (at <= unread.length) [unread, at] = [unread.subarray(at), 0];
    if (received > 0) out.push(grant(received));
    for (const stream of waiting.splice(0, Math.floor(window / FRAMED.length))) {
      window -= FRAMED.length;
      out.push(
        frame(HEADERS, END_HEADERS, stream, HEAD),
        frame(DATA, 0, stream, FRAMED),
        frame(HEADERS, END_HEADERS | END_STREAM, stream, TRAILERS),
      );
    }
    if (out.length > 0) socket.write(Buffer.concat(out));
  });
}

net.createServer({ noDelay: true }, serve).listen(JSON.parse(process.argv[2]).port, '127.0.0.1');
