import { GatewayError } from './errors.js';
import { isStream, type BodyStream, type Reply } from './reply.js';

/** Collects a body without its trailers, and rejects with `response_too_large` once it passes `maxBytes`. */
export function readReplyBody(body: Reply['body'], maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (!isStream(body)) {
      if (body && body.length > maxBytes) reject(new GatewayError('response_too_large'));
      else resolve(body ?? Buffer.alloc(0));
      return;
    }
    const chunks: Buffer[] = [];
    let size = 0;
    body.pipe({
      data(chunk) {
        size += chunk.length;
        if (size <= maxBytes) return chunks.push(chunk) > 0;
        reject(new GatewayError('response_too_large'));
        body.cancel();
        return false;
      },
      end: () => resolve(Buffer.concat(chunks)),
      error: reject,
    });
  });
}

/** Calls `done` once: when the body has been read, has broken or is cancelled, or now if it is not a stream. */
export function whenBodyEnds(reply: Reply, done: (error?: Error) => void): void {
  const { body } = reply;
  const whole = isStream(body) ? body.whole() : body;
  if (whole !== undefined) {
    reply.body = whole;
    return done();
  }
  const stream = body as BodyStream;
  let over = false;
  const finish = (error?: Error): void => {
    if (!over) done(error);
    over = true;
  };
  reply.body = {
    whole() {
      const all = stream.whole();
      if (all) finish();
      return all;
    },
    pipe: (sink) =>
      stream.pipe({
        data: (chunk) => sink.data(chunk),
        end(trailers) {
          finish();
          sink.end(trailers);
        },
        error(error) {
          finish(error);
          sink.error(error);
        },
      }),
    resume: () => stream.resume(),
    cancel() {
      stream.cancel();
      finish();
    },
  };
}
