// The headers that Breakwater adds to a message. They are part of the documented wire format, and must not change.
import { NO_BYTES } from '../core/http/no-bytes.js';
import type { WorkerReply } from './broker.js';

export const WIRE_VERSION = '1';

export const Header = {
  version: 'breakwater-version',
  id: 'breakwater-id',
  /** The same for every message of a chain. */
  correlationId: 'breakwater-correlation-id',
  parentId: 'breakwater-parent-id',
  /** On a call: when its caller gives up, in milliseconds since 1970. */
  deadline: 'breakwater-deadline',
  /** On a call: `1` if the caller takes progress. On a reply: `1` if it is progress and not the result. */
  progress: 'breakwater-progress',
  /** On a reply: an HTTP status. */
  status: 'breakwater-status',
} as const;

export function replyHeaders({ kind, status, headers }: WorkerReply): Record<string, string> {
  const own: Record<string, string> =
    kind === 'progress' ? { [Header.progress]: '1' } : { [Header.status]: String(status) };
  return { ...headers, [Header.version]: WIRE_VERSION, ...own };
}

/** A reply that states no status is a success. One whose status is not HTTP's is a failure. */
export function readReply(headers: Record<string, string>, body: Buffer): WorkerReply {
  const stated = headers[Header.status] ?? '200';
  const status = /^[245]\d\d$/.test(stated) ? Number(stated) : 500;
  return { kind: headers[Header.progress] === '1' ? 'progress' : 'result', status, headers, body };
}

/** A result that is only a status. */
export const bareReply = (status: number): WorkerReply => ({
  kind: 'result',
  status,
  headers: {},
  body: NO_BYTES,
});
