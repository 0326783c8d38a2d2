import type { Duplex } from 'node:stream';
import type { HeaderMap } from './headers.js';
import type { Spellings } from './spelling.js';

/** What a stage gives back. The receiver owns it: it may change the headers, and must read or cancel the body. */
export interface Reply {
  status: number;
  /** The target's reason phrase, when it has one worth relaying. */
  reason?: string | undefined;
  headers: HeaderMap;
  spellings?: Spellings | undefined;
  body: Buffer | BodyStream | null;
  /** The target's socket, after a 101. */
  tunnel?: Duplex;
}

/** A body that is still arriving. Lighter than a Node stream: one reader, and no events. */
export interface BodyStream {
  /** All of the body if it has arrived already and has no trailers. That counts as reading it. */
  whole(): Buffer | undefined;
  /** The sink gets any number of `data` calls and then one `end` or `error`, possibly before this returns. */
  pipe(sink: BodySink): void;
  /** Undoes the pause that a `false` from `data` asked for. */
  resume(): void;
  /** The reader is leaving; the sink hears no more. */
  cancel(): void;
}

export interface BodySink {
  /** `false` asks for a pause. A few more chunks may still come. */
  data(chunk: Buffer): boolean;
  end(trailers?: HeaderMap): void;
  error(error: Error): void;
}

export function isStream(body: Reply['body']): body is BodyStream {
  return body !== null && !Buffer.isBuffer(body);
}

export function discard(reply: Reply): void {
  if (isStream(reply.body)) reply.body.cancel();
  reply.tunnel?.destroy();
}

export function bufferReply(status: number, type: string, body: Buffer, headers?: HeaderMap): Reply {
  return {
    status,
    headers: { 'content-type': type, ...headers, 'content-length': String(body.length) },
    body,
  };
}

export function jsonReply(status: number, value: unknown, headers?: HeaderMap): Reply {
  const body = Buffer.from(JSON.stringify(value));
  return bufferReply(status, 'application/json; charset=utf-8', body, {
    'cache-control': 'no-store',
    ...headers,
  });
}

/** Replaces a stream that has arrived whole with its bytes. Gives the reply's body. */
export function takeArrivedBody(reply: Reply): Reply['body'] {
  if (isStream(reply.body)) reply.body = reply.body.whole() ?? reply.body;
  return reply.body;
}
