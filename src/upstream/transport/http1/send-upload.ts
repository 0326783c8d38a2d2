// Streams an upload into an HTTP/1.1 request, and holds it to the length that the head states.
import type { Upload } from '../../../core/http/upload.js';
import type { AsyncContext } from '../../../core/time/context.js';
import type { FailureKind } from '../types.js';

/** The body that code gave is not of the length that it stated. */
class LengthMismatch extends Error {}

export interface BodyWriter {
  /** The request is over, and wants no more. */
  stopped(): boolean;
  /** `false` asks for a pause, until `resume` is called. */
  write(chunk: Buffer, resume: () => void): boolean;
  /** `last` completes a body of a stated length. A chunked body ends without one. */
  end(last?: Buffer): void;
  /** It is never called before `sendUpload` has returned. */
  fail(kind: FailureKind, error: Error): void;
}

export function sendUpload(upload: Upload, context: AsyncContext, writer: BodyWriter): void {
  const { length } = upload;
  let written = 0;
  upload.feed({
    onUploadData(chunk, resume) {
      if (writer.stopped()) return false;
      if (chunk.length === 0) return true;
      written += chunk.length;
      if (length !== undefined && !(written <= length))
        throw new LengthMismatch('The body is longer than its Content-Length');
      if (written !== length) return writer.write(chunk, resume);
      context.run(() => writer.end(chunk));
      return true;
    },
    onUploadEnd() {
      if (writer.stopped() || written === length) return;
      if (length !== undefined) throw new LengthMismatch('The body is shorter than its Content-Length');
      context.run(() => writer.end());
    },
    onUploadFailed(error) {
      const kind = error instanceof LengthMismatch ? 'invalid' : 'connection';
      context.run(() => queueMicrotask(() => writer.fail(kind, error)));
    },
  });
}
