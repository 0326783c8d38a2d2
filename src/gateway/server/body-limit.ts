import type { IncomingMessage, ServerResponse } from 'node:http';
import { errorReply } from '../../core/http/errors.js';
import { isOpenGrpcCall } from '../../core/http/open-grpc-calls.js';
import { destroyResponse, writeReply } from '../../core/http/write-reply.js';
import { filterRequestChunks } from '../../core/node-internals/request-chunks.js';
import { uploadGrants } from '../../policies/cors/grant.js';
import type { Refuse } from '../routing/unproxied.js';

/** Closing on a client that is still sending would reset the connection before it has read the refusal. */
const LINGER = 5000;

export function declaresTooMuch({ headers }: IncomingMessage, maxBytes: number): boolean {
  const length = headers['content-length'];
  return length !== undefined && maxBytes > 0 && Number(length) > maxBytes;
}

export function refuseBody(req: IncomingMessage, res: ServerResponse, refuse: Refuse): void {
  if (!res.headersSent) refuse(req, res, errorReply('payload_too_large'));
  else if (!res.writableEnded) destroyResponse(res);
  setTimeout(() => req.complete || req.socket.destroy(), LINGER).unref();
}

/** For a body of unknown length. Past the limit its reader gets no more and no end, so it never looks whole. */
export function limitChunks(req: IncomingMessage, res: ServerResponse, maxBytes: number): void {
  let size = 0;
  filterRequestChunks(req, (chunk) => {
    if (size > maxBytes) return false;
    if (isOpenGrpcCall(res)) return true;
    size += chunk?.length ?? 0;
    if (size <= maxBytes) return true;
    // Whoever has the request by now logs it.
    refuseBody(req, res, (_req, _res, reply) =>
      writeReply(res, { ...reply, headers: { ...reply.headers, ...uploadGrants.get(res) } }),
    );
    return false;
  });
}
