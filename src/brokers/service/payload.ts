// Between a message's bytes and the values that handlers take and give.
import { isJsonType, isUtf8, parseContentType } from '../../core/http/content-type.js';
import { parseJson, stringifyJson } from '../../core/http/json.js';
import type { Message, WorkerReply } from '../broker.js';
import { Header, WIRE_VERSION } from '../wire.js';

/** What `curl -d` and `fetch` call JSON unless they are told otherwise. */
const MAYBE_JSON = new Set(['', 'text/plain', 'application/x-www-form-urlencoded']);

/** A message that no handler can be given. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** A message that states no version comes from a plain client, and is taken as it is. */
export function checkVersion({ headers }: Message): void {
  if ((headers[Header.version] ?? WIRE_VERSION) === WIRE_VERSION) return;
  // A 5xx, so that a job is tried again, perhaps by a newer instance.
  throw new Refusal(
    501,
    'unsupported_version',
    `This service reads only wire format version ${WIRE_VERSION}`,
  );
}

export function decode({ headers, body }: Message): unknown {
  if (body.length === 0) return undefined;
  const { type, charset } = parseContentType(headers['content-type']);
  const json = isJsonType(type);
  if (json || MAYBE_JSON.has(type)) {
    try {
      return parseJson(body.toString());
    } catch {
      if (json) throw new Refusal(400, 'bad_request', 'The body is not valid JSON');
    }
  }
  const text = type.startsWith('text/') || type === 'application/x-www-form-urlencoded';
  return text && isUtf8(charset) ? body.toString() : body;
}

export const toJson = (value: unknown): Buffer => Buffer.from(stringifyJson(value ?? null));

export function encode(value: unknown): Pick<Message, 'headers' | 'body'> {
  return value instanceof Uint8Array
    ? { headers: { 'content-type': 'application/octet-stream' }, body: Buffer.from(value) }
    : { headers: { 'content-type': 'application/json' }, body: toJson(value) };
}

export const replyWith = (status: number, value: unknown): WorkerReply => ({
  kind: 'result',
  status,
  ...encode(value),
});

/** Only an error that its thrower marked as the caller's fault shows its text. */
export function failureReply(error: unknown): WorkerReply {
  if (error instanceof Refusal) return replyWith(error.status, { error: error.code, message: error.message });
  const { status, message } = (error ?? {}) as { status?: unknown; message?: unknown };
  if (typeof status === 'number' && Number.isInteger(status) && status >= 400 && status < 500) {
    return replyWith(status, { error: 'refused', message: typeof message === 'string' ? message : '' });
  }
  return replyWith(500, { error: 'service_failed', message: 'The service failed' });
}
