import type { ClientHttp2Stream } from 'node:http2';

/**
 * Gives a function that says whether the target has ended its reply with END_STREAM. Node emits the same `end` for
 * that and for a reset with NO_ERROR. The one difference is that a reset closes the stream before it ends it,
 * which shows only inside Node's call to `push(null)`.
 */
export function watchForEndStream(stream: ClientHttp2Stream): () => boolean {
  const push = stream.push.bind(stream);
  let seen = false;
  stream.push = (chunk, encoding) => {
    if (chunk === null && !stream.closed) seen = true;
    return push(chunk, encoding);
  };
  return () => seen;
}
