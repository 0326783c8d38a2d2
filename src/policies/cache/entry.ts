import type { HeaderMap } from '../../core/http/headers.js';
import type { BodySink, BodyStream } from '../../core/http/reply.js';
import type { Spellings } from '../../core/http/spelling.js';

/** All that is known of a reply before its body, worked out once. Times are in milliseconds. */
export interface EntryHead {
  status: number;
  reason?: string | undefined;
  headers: HeaderMap;
  spellings?: Spellings | undefined;
  /** The request headers that select it. */
  vary: readonly string[];
  /** The only public origin that may be given it, if it has a Location. */
  origin?: string | undefined;
  /** When its age was zero, by the wall clock, which gateways have in common. */
  bornAt: number;
  lifetime: number;
  /** Whether the lifetime comes from the `ttl` option, and not from the target's headers. */
  guessed: boolean;
  /** Whether a client's own directives can have it once it is stale. */
  mayGoStale: boolean;
  staleWhileRevalidate: number;
  staleIfError: number;
}

/**
 * A stored reply. It is its own body stream, so that a reader that writes the bytes straight out shares them,
 * while `readReplyBody`, which collects them for a hook to change, makes a copy. It would not copy a Buffer.
 */
export class Entry implements BodyStream {
  /** The headers of a plain hit, which are the same for a second at a time. */
  hitHeaders: HeaderMap | undefined = undefined;
  hitAge = -1;
  /** The names of the headers that have several lines. */
  readonly lists: readonly string[];

  constructor(
    readonly head: EntryHead,
    readonly body: Buffer,
  ) {
    if (head.status !== 204) head.headers['content-length'] = String(body.length);
    this.lists = Object.keys(head.headers).filter((name) => Array.isArray(head.headers[name]));
  }

  whole(): Buffer {
    return this.body;
  }

  pipe(sink: BodySink): void {
    if (this.body.length > 0) sink.data(this.body);
    sink.end();
  }

  resume(): void {}

  cancel(): void {}
}

/** A copy in memory of its own. A slice would keep a whole socket buffer or pool alive. */
export function ownCopy(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}
