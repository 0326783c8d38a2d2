// A socket's public counters move only when a whole write ends, so a slow reader of one large write looks stalled.
// The private `_handle` shows the progress. Node's own socket time-out reads the same field.
import type { Socket } from 'node:net';

interface Handle {
  writeQueueSize?: number;
  /** The TCP handle below a TLS one. */
  _parent?: Handle;
}

/** The bytes of the current write that the kernel has not yet taken. */
export function writeQueueSize(socket: Socket): number {
  const handle = (socket as { _handle?: Handle })._handle;
  return (handle?._parent ?? handle)?.writeQueueSize ?? 0;
}
