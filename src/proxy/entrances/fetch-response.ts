// From an answer to a standard Response.
import { STATUS_CODES } from 'node:http';
import type { Readable } from 'node:stream';
import { decoded } from './fetch-decode.js';
import type { Answer } from './call.js';

const NULL_BODY = new Set([204, 205, 304]);

export function toResponse(answer: Answer, method: string, signal: AbortSignal | undefined): Response {
  const { status, reason, body: raw } = answer;
  const stream = raw === null || Buffer.isBuffer(raw) ? undefined : raw;
  try {
    const bodiless = method === 'HEAD' || NULL_BODY.has(status);
    if (bodiless) stream?.destroy();
    const { headers, body } = bodiless ? { ...answer, body: null } : decoded(answer);
    const lines = Object.entries(headers).flatMap(([name, value]) =>
      [value].flat().map((line): [string, string] => [name, line]),
    );
    const init = { status, statusText: reason ?? STATUS_CODES[status] ?? '', headers: lines };
    return new Response(body === null || Buffer.isBuffer(body) ? body : webStream(body, signal), init);
  } catch (error) {
    stream?.destroy();
    throw error;
  }
}

/** Unlike `Readable.toWeb`, it reads nothing until it is asked to, and keeps an abort's reason. */
function webStream(body: Readable, signal: AbortSignal | undefined): ReadableStream<Uint8Array> {
  let chunks: AsyncIterator<Buffer> | undefined;
  return new ReadableStream({
    type: 'bytes',
    async pull(controller) {
      try {
        signal?.throwIfAborted();
        const next = await (chunks ??= body[Symbol.asyncIterator]() as AsyncIterator<Buffer>).next();
        // A copy, because the stream takes over the memory, which Node and the cache may share.
        if (!next.done) return controller.enqueue(new Uint8Array(next.value));
        controller.close();
        controller.byobRequest?.respond(0);
      } catch (error) {
        body.destroy();
        throw signal?.aborted ? signal.reason : error;
      }
    },
    cancel: () => void body.destroy(),
  });
}
