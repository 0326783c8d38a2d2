// Node ends an upgrade request at its head, and leaves any body on the socket. Docker's exec and attach send one.
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { errorReply } from '../../../core/http/errors.js';
import { writeReply } from '../../../core/http/write-reply.js';
import { ChunkedDecoder, SizedDecoder } from './body-decoders.js';

/** Any other framing or expectation is left to the server, which knows how to refuse it. */
export function canTakeBody({ expect, ...headers }: IncomingHttpHeaders): boolean {
  const coding = headers['transfer-encoding']?.toLowerCase();
  const length = headers['content-length'];
  const framed =
    coding === undefined ? Number.isSafeInteger(Number(length)) : coding === 'chunked' && !length;
  return framed && (expect === undefined || expect.toLowerCase() === '100-continue');
}

/**
 * Moves the body into `req` as fast as that is read, and leaves what follows on the socket. Resolves when the
 * socket has no more of it. A client that takes longer than `timeout` is cut.
 */
export function takeBody(
  req: IncomingMessage,
  res: ServerResponse,
  socket: Socket,
  timeout: number,
): Promise<void> {
  const length = req.headers['content-length'];
  const decoder = length ? new SizedDecoder(Number(length)) : new ChunkedDecoder();
  const expectsContinue = req.headers.expect !== undefined;
  const timer = timeout > 0 ? setTimeout(() => socket.destroy(), timeout).unref() : undefined;
  let started = false;
  let taken: () => void;

  const stop = (): void => {
    clearTimeout(timer);
    req._read = () => {};
    socket.pause().off('data', onData).off('close', onClose);
    taken();
  };
  const onClose = (): void => {
    stop();
    req.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }));
  };
  const onData = (bytes: Buffer): void => {
    const parts: Buffer[] = [];
    let used: number;
    try {
      used = decoder.push(bytes, (data) => parts.push(data));
    } catch {
      stop();
      socket.once('close', onClose);
      return res.headersSent ? void socket.destroy() : writeReply(res, errorReply('bad_request'));
    }
    if (decoder.done) {
      stop();
      if (used < bytes.length) socket.unshift(bytes.subarray(used));
      req.complete = true;
    }
    for (const part of parts) if (!req.push(part)) socket.pause();
    if (decoder.done) req.push(null);
  };

  req._read = () => {
    if (!started) {
      started = true;
      if (expectsContinue && !res.headersSent) res.writeContinue();
      socket.on('data', onData);
    }
    socket.resume();
  };
  socket.once('close', onClose);
  // Closing on a client that is still sending would reset the connection before it has read the answer.
  res.once('finish', () => started || req.resume());
  return new Promise((resolve) => (taken = resolve));
}
