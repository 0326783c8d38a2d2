// gRPC's statuses: what each means to the policies, and which one stands for a refusal.
import { isGrpc } from './grpc.js';
import { headerText, type HeaderMap } from './headers.js';
import { percentEncode } from './path.js';
import { discard, type Reply } from './reply.js';

/** In the order of their codes, each with the HTTP status that the policies judge it as. */
const STATUSES = [
  ['OK', 200],
  ['CANCELLED', 499],
  ['UNKNOWN', 500],
  ['INVALID_ARGUMENT', 400],
  ['DEADLINE_EXCEEDED', 504],
  ['NOT_FOUND', 404],
  ['ALREADY_EXISTS', 409],
  ['PERMISSION_DENIED', 403],
  ['RESOURCE_EXHAUSTED', 429],
  ['FAILED_PRECONDITION', 400],
  ['ABORTED', 409],
  ['OUT_OF_RANGE', 400],
  // Not 501: any client can make up a method, and must not open a circuit with it.
  ['UNIMPLEMENTED', 404],
  ['INTERNAL', 500],
  ['UNAVAILABLE', 503],
  ['DATA_LOSS', 500],
  ['UNAUTHENTICATED', 401],
] as const;

export type GrpcStatus = (typeof STATUSES)[number][0];

const HTTP_STATUS = Object.fromEntries(STATUSES) as Record<GrpcStatus, number>;
const CODES = new Map<GrpcStatus, string>(STATUSES.map(([name], code) => [name, String(code)]));
const NAMES = new Map([...CODES].map(([name, code]) => [code, name]));

const REFUSALS: Partial<Record<number, GrpcStatus>> = {
  400: 'INVALID_ARGUMENT',
  401: 'UNAUTHENTICATED',
  403: 'PERMISSION_DENIED',
  404: 'UNIMPLEMENTED',
  405: 'UNIMPLEMENTED',
  408: 'DEADLINE_EXCEEDED',
  409: 'ABORTED',
  413: 'RESOURCE_EXHAUSTED',
  415: 'INVALID_ARGUMENT',
  429: 'RESOURCE_EXHAUSTED',
  500: 'INTERNAL',
  502: 'UNAVAILABLE',
  503: 'UNAVAILABLE',
  504: 'DEADLINE_EXCEEDED',
};
const MAX_MESSAGE_BYTES = 512;
const MAX_ERROR_BODY = 4096;

export const grpcCodeOf = (status: GrpcStatus): number => Number(CODES.get(status));
export const httpStatusOf = (status: GrpcStatus): number => HTTP_STATUS[status];

/** `undefined` if the headers or trailers have no status. One that gRPC does not define is UNKNOWN. */
export function grpcStatusIn(fields: Readonly<Record<string, unknown>> | undefined): GrpcStatus | undefined {
  const code = fields?.['grpc-status'];
  if (code === undefined) return undefined;
  return (typeof code === 'string' && NAMES.get(code)) || 'UNKNOWN';
}

export function statusFields(status: GrpcStatus, message: string): HeaderMap {
  const encoded = Buffer.from(message)
    .toString('latin1', 0, MAX_MESSAGE_BYTES)
    .replace(/[^!-$&-~]/g, percentEncode);
  return { 'grpc-status': CODES.get(status)!, 'grpc-message': encoded };
}

export const isGrpcReply = ({ status, headers }: Reply): boolean =>
  status === 200 && (isGrpc(headers) || headers['grpc-status'] !== undefined);

/** Turns a reply that a gRPC client could not read into a trailers-only one. Its headers become metadata. */
export function asGrpcReply(reply: Reply): Reply {
  if (isGrpcReply(reply)) return reply;
  const fields = statusFields(REFUSALS[reply.status] ?? 'UNKNOWN', messageOf(reply));
  const headers: HeaderMap = { ...fields, ...reply.headers, 'content-type': 'application/grpc' };
  delete headers['content-length'];
  delete headers['content-encoding'];
  discard(reply);
  return { status: 200, headers, body: null };
}

function messageOf({ status, headers, body }: Reply): string {
  const isJson = headerText(headers['content-type'])?.startsWith('application/json');
  if (isJson && Buffer.isBuffer(body) && body.length <= MAX_ERROR_BODY) {
    try {
      const { message } = JSON.parse(body.toString()) as { message?: unknown };
      if (typeof message === 'string') return message;
    } catch {
      // The status is all that is known.
    }
  }
  return `The reply was HTTP ${status}, not gRPC`;
}
