import type { Transform } from 'node:stream';
import type { HeaderMap } from '../../core/http/headers.js';
import type { BodySink, BodyStream } from '../../core/http/reply.js';
import { relayedTrailers } from '../../core/http/trailers.js';

/** Headers that describe the uncompressed body, and are wrong for the compressed one. */
export const OUTDATED = [
  'content-length',
  'accept-ranges',
  'content-md5',
  'digest',
  'content-digest',
  'repr-digest',
];

/** Compresses a body as it arrives. A slow reader pauses the compressor, and that pauses the source. */
export class CompressedBody implements BodyStream {
  private over = false;

  constructor(
    private readonly source: BodyStream,
    private readonly compressor: Transform,
  ) {}

  whole(): undefined {
    return undefined;
  }

  pipe(sink: BodySink): void {
    const { source, compressor } = this;
    let trailers: HeaderMap | undefined;
    const end = (fields?: HeaderMap): void => {
      trailers = fields && relayedTrailers(fields, (name) => name === 'etag' || OUTDATED.includes(name));
      compressor.end();
    };
    // The compressor is not ended, which would make a broken body look whole.
    const fail = (error: Error): void => {
      if (this.over) return;
      this.cancel();
      sink.error(error);
    };
    compressor
      .on('data', (chunk: Buffer) => this.over || sink.data(chunk) || compressor.pause())
      .on('drain', () => source.resume())
      .on('end', () => this.over || sink.end(trailers))
      .on('error', fail);
    source.pipe({ data: (chunk) => compressor.write(chunk), end, error: fail });
  }

  resume(): void {
    this.compressor.resume();
  }

  cancel(): void {
    this.over = true;
    this.compressor.destroy();
    this.source.cancel();
  }
}
