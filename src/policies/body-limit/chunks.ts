// What a service's `maxBodyBytes` and a listener's have in common.
import type { IncomingMessage } from 'node:http';
import { filterRequestChunks } from '../../core/node-internals/request-chunks.js';

/** Closing on a client that is still sending would reset the connection before it has read the refusal. */
const LINGER = 5000;

/** Past the limit the body's reader gets no more and no end, so what it has never looks whole. */
export function limitChunks(
  req: IncomingMessage,
  maxBytes: number,
  refuse: () => void,
  isExempt?: () => boolean,
): void {
  let size = req.readableLength;
  filterRequestChunks(req, (chunk) => {
    if (size > maxBytes) return false;
    if (isExempt?.()) return true;
    size += chunk?.length ?? 0;
    if (size > maxBytes) refuse();
    return size <= maxBytes;
  });
}

/** Calls `close` if the client is still sending some time after it was refused. */
export function closeIfEndless(req: IncomingMessage, close = (): unknown => req.destroy()): void {
  if (!req.complete) setTimeout(() => req.complete || close(), LINGER).unref();
}
