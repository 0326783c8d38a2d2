import type { IncomingMessage, ServerResponse } from 'node:http';
import { errorReply } from '../../core/http/errors.js';
import { isOpenGrpcCall } from '../../core/http/open-grpc-calls.js';
import { destroyResponse, writeReply } from '../../core/http/write-reply.js';
import { closeIfEndless, limitChunks } from '../../policies/body-limit/chunks.js';
import { uploadGrants } from '../../policies/cors/grant.js';
import type { Refuse } from '../routing/unproxied.js';

export function declaresTooMuch({ headers }: IncomingMessage, maxBytes: number): boolean {
  const length = headers['content-length'];
  return length !== undefined && maxBytes > 0 && Number(length) > maxBytes;
}

export function refuseBody(req: IncomingMessage, res: ServerResponse, refuse: Refuse): void {
  if (!res.headersSent) refuse(req, res, errorReply('payload_too_large'));
  else if (!res.writableEnded) destroyResponse(res);
  closeIfEndless(req, () => req.socket.destroy());
}

export function limitUndeclared(req: IncomingMessage, res: ServerResponse, maxBytes: number): void {
  // Whoever has the request by now logs it.
  const answer: Refuse = (_req, _res, reply) =>
    writeReply(res, { ...reply, headers: { ...reply.headers, ...uploadGrants.get(res) } });
  limitChunks(
    req,
    maxBytes,
    () => refuseBody(req, res, answer),
    () => isOpenGrpcCall(res),
  );
}
