import type { Socket } from 'node:net';

export function isReset(error: Error): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return code === 'ECONNRESET' || code === 'EPIPE';
}

type WriteDone = (error?: Error | null) => void;

/**
 * A target that refuses an upload answers and closes. Node would destroy the socket on the next write, with the
 * answer unread. This wraps the private `_write` and `_writev` to stall that write instead, and calls `onReset`.
 */
export function catchWriteResets(socket: Socket, onReset: (error: Error) => void): void {
  if (Object.hasOwn(socket, '_write')) return;
  const write = socket._write.bind(socket);
  const writev = socket._writev!.bind(socket);
  const guard =
    (done: WriteDone): WriteDone =>
    (error) => {
      if (error && isReset(error)) onReset(error);
      else done(error);
    };
  socket._write = (chunk, encoding, done) => write(chunk, encoding, guard(done));
  socket._writev = (chunks, done) => writev(chunks, guard(done));
}
