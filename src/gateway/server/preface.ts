import type { Socket } from 'node:net';

/** The first line of HTTP/2's connection preface (RFC 9113, 3.4), which no HTTP/1.1 request has. */
const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n');

/** Reads just enough of a plain connection to tell its protocol, and puts that back. A silent one is closed. */
export function detectHttp2(socket: Socket, timeout: number, decided: (http2: boolean) => void): void {
  let seen: Buffer = Buffer.alloc(0);
  const close = (): void => void socket.destroy();
  const timer = setTimeout(close, timeout).unref();
  const stopTimer = (): void => clearTimeout(timer);
  const onData = (chunk: Buffer): void => {
    seen = seen.length === 0 ? chunk : Buffer.concat([seen, chunk]);
    const length = Math.min(seen.length, PREFACE.length);
    const matches = seen.compare(PREFACE, 0, length, 0, length) === 0;
    if (matches && length < PREFACE.length) return;
    stopTimer();
    socket.off('data', onData).off('end', close).off('error', close).off('close', stopTimer);
    socket.pause().unshift(seen);
    decided(matches);
    if (!matches) socket.resume();
  };
  socket.on('data', onData).on('end', close).on('error', close).on('close', stopTimer);
}
