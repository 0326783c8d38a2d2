// What we store in Redis. It is the documented wire format, and must not change.
import type { BrokerEvent, Message, WorkerReply } from '../broker.js';
import { Header, readReply, replyHeaders, WIRE_VERSION } from '../wire.js';

/** Seconds for which a completed job is kept, and how many a queue keeps. */
export const KEEP_RESULTS = { age: 3600, count: 100_000 };
export const MAX_STREAM_LENGTH = 100_000;

/** `job.opts.breakwater`. Only a call has a deadline. */
export interface JobExtras {
  version: string;
  id: string;
  headers: Record<string, string>;
  deadline?: number;
}

export const queueKey = (queue: string, part: string): string => `bull:${queue}:${part}`;

export function parseJson(text: string | null | undefined): unknown {
  try {
    return JSON.parse(text ?? '');
  } catch {
    return undefined;
  }
}

/** Anyone may write to Redis, so only printable text is taken as a header. */
export function readHeaders(value: unknown): Record<string, string> {
  const headers: Record<string, string> = {};
  if (typeof value !== 'object' || !value) return headers;
  for (const [name, text] of Object.entries(value)) {
    if (typeof text === 'string' && /^[\w.-]+$/.test(name) && /^[\t\x20-\x7e\x80-\xff]*$/.test(text)) {
      headers[name.toLowerCase()] = text;
    }
  }
  return headers;
}

const JSON_TYPE = 'application/json';
const WRAPPER = 'breakwater-reply';

export const jsonReply = (kind: WorkerReply['kind'], text: string): WorkerReply => ({
  kind,
  status: 200,
  headers: { 'content-type': JSON_TYPE },
  body: Buffer.from(text),
});

export const wrap = (reply: WorkerReply): object => ({
  [WRAPPER]: { headers: replyHeaders(reply), body: reply.body.toString('base64') },
});

export function unwrap(text: string): WorkerReply | undefined {
  if (!text.startsWith(`{"${WRAPPER}"`)) return undefined;
  const parsed = parseJson(text) as Record<string, { headers?: unknown; body?: unknown } | null> | undefined;
  const { headers, body } = parsed?.[WRAPPER] ?? {};
  if (typeof body !== 'string') return undefined;
  return { ...readReply(readHeaders(headers), Buffer.from(body, 'base64')), kind: 'result' };
}

/** A job's return value: the reply's own JSON, unless a caller of ours would lose something by that. */
export function returnValue(reply: WorkerReply, exact: boolean): unknown {
  const text = reply.body.toString();
  const value = parseJson(text);
  if (!exact) return value === undefined ? text || null : value;
  const plain =
    reply.status === 200 &&
    reply.headers['content-type'] === JSON_TYPE &&
    Object.keys(reply.headers).length === 1 &&
    !text.startsWith(`{"${WRAPPER}"`) &&
    !text.includes('\ufffd') &&
    JSON.stringify(value) === text;
  return plain ? value : wrap(reply);
}

export type Entry = [id: Buffer, fields: Buffer[] | null];

export function eventFields({ id, name, headers, body }: Message): (string | Buffer)[] {
  return [
    Header.version,
    WIRE_VERSION,
    'id',
    id,
    'name',
    name,
    'headers',
    JSON.stringify(headers),
    'body',
    body,
  ];
}

export function readFields([, fields]: Entry): Map<string, Buffer> {
  const found = new Map<string, Buffer>();
  for (let at = 0; fields && at < fields.length; at += 2) found.set(String(fields[at]), fields[at + 1]!);
  return found;
}

export function readEvent(entry: Entry): BrokerEvent {
  const [position, fields] = [entry[0].toString(), readFields(entry)];
  const id = fields.get('id')?.toString() ?? '';
  return {
    position,
    id: /^[\w-]+$/.test(id) ? id : position,
    name: fields.get('name')?.toString() ?? '',
    headers: readHeaders(parseJson(fields.get('headers')?.toString())),
    body: fields.get('body') ?? Buffer.alloc(0),
  };
}
