// The envelope of NestJS microservices, which is the same on every broker.
import { NO_BYTES } from '../core/http/no-bytes.js';
import { parseJson, stringifyJson } from '../core/http/json.js';
import { isPlainObject } from '../core/options/plain.js';
import { BrokerError, type WorkerReply } from './broker.js';

export type NestPattern = string | number | { [key: string]: NestPattern };

const NO_HANDLER = 'There is no matching message handler';
const CLOSE = Buffer.from('}');

/** The subject or channel on which Nest listens. It sorts an object's keys, and escapes nothing. */
export function nestRoute(pattern: NestPattern): string {
  if (typeof pattern !== 'object') return String(pattern);
  const members = Object.entries(pattern)
    .sort(([a], [b]) => a.localeCompare(b))
    .map(([key, value]) => `"${key}":${typeof value === 'string' ? `"${value}"` : nestRoute(value)}`);
  return `{${members.join(',')}}`;
}

/** `data` must be known to be JSON, or it could add members of its own. An event has no `id`. */
export function nestEnvelope(route: string, data: Buffer, id?: string): Buffer {
  const head = JSON.stringify({ pattern: route, id }).slice(0, -1);
  return Buffer.concat([Buffer.from(`${head},"data":`), data, CLOSE]);
}

/** An event's data, or the whole body if it is in no envelope. */
export function nestEventData(body: Buffer): Buffer {
  const packet = readPacket(body);
  return packet && 'pattern' in packet ? encode(packet.data ?? null) : body;
}

/** Reads the replies to one call. Each value of an Observable is progress, and the last is the result. */
export function nestReplyReader(): (reply: WorkerReply) => WorkerReply {
  let latest: unknown;
  return (reply) => {
    if (reply.status >= 400) return reply;
    const packet = readPacket(reply.body);
    if (!packet || !('response' in packet || packet.err || packet.isDisposed))
      return json('result', 500, { message: "The reply is not in NestJS's envelope" });
    if (packet.err) return failure(packet);
    if ('response' in packet) latest = packet.response;
    if (!packet.isDisposed) return json('progress', 200, latest);
    if (latest === undefined) return { kind: 'result', status: 204, headers: {}, body: NO_BYTES };
    return json('result', 200, latest);
  };
}

function failure({ err, isDisposed }: Record<string, unknown>): WorkerReply {
  // On AMQP one queue takes every pattern, so it is the worker that says when none has a handler.
  if (!isDisposed && typeof err === 'string' && err.startsWith(NO_HANDLER))
    throw new BrokerError('no_worker', false, 'The worker has no handler for this pattern');
  if (!isPlainObject(err)) return json('result', 500, { message: err });
  const status = [err.statusCode, err.status].find((stated) => /^[45]\d\d$/.test(String(stated)));
  return json('result', Number(status ?? 500), err);
}

function readPacket(body: Buffer): Record<string, unknown> | undefined {
  try {
    const packet = parseJson(body.toString());
    return isPlainObject(packet) ? packet : undefined;
  } catch {
    return undefined;
  }
}

const encode = (value: unknown): Buffer => Buffer.from(stringifyJson(value));

function json(kind: WorkerReply['kind'], status: number, value: unknown): WorkerReply {
  return { kind, status, headers: { 'content-type': 'application/json' }, body: encode(value) };
}
