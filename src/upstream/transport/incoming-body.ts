// A reply's body between the transport that receives it and its one reader.
import { NO_BYTES } from '../../core/http/no-bytes.js';
import type { HeaderMap } from '../../core/http/headers.js';
import type { BodySink, BodyStream } from '../../core/http/reply.js';

/** How much of a body is taken in before it has a reader. */
const MAX_UNREAD_BYTES = 64 * 1024;

export interface BodySource {
  /** The body has a reader, or its reader wants more after a pause. */
  onReading(): void;
  cancel(): void;
}

export class IncomingBody implements BodyStream {
  /** Whether the reader has asked for a pause. */
  paused = false;

  private outcome: 'whole' | Error | undefined = undefined;
  private unread: Buffer[] | undefined = undefined;
  private trailers: HeaderMap | undefined = undefined;
  private unreadBytes = 0;
  private sink: BodySink | undefined = undefined;

  /** `remaining` counts the bytes still to come, and is NaN when the length is not known. */
  constructor(
    private readonly source: BodySource,
    public remaining: number,
  ) {}

  get hasReader(): boolean {
    return this.sink !== undefined;
  }

  whole(): Buffer | undefined {
    const { unread } = this;
    if (this.outcome !== 'whole' || this.trailers) return undefined;
    this.unread = undefined;
    if (!unread) return NO_BYTES;
    return unread.length === 1 ? unread[0] : Buffer.concat(unread);
  }

  pipe(sink: BodySink): void {
    this.sink = sink;
    let wantsMore = true;
    for (const chunk of this.unread ?? []) wantsMore = this.sink?.data(chunk) ?? false;
    this.unread = undefined;
    if (this.outcome) return this.closeSink();
    this.paused = !wantsMore;
    this.source.onReading();
  }

  resume(): void {
    if (!this.paused || this.outcome) return;
    this.paused = false;
    this.source.onReading();
  }

  cancel(): void {
    this.sink = this.unread = undefined;
    if (!this.outcome) this.source.cancel();
  }

  push(chunk: Buffer): void {
    this.remaining -= chunk.length;
    let wantsMore: boolean;
    if (this.sink) {
      wantsMore = this.sink.data(chunk);
    } else {
      if (this.unread) this.unread.push(chunk);
      else this.unread = [chunk];
      wantsMore = (this.unreadBytes += chunk.length) < MAX_UNREAD_BYTES;
    }
    // After the last byte there is nothing left to hold back.
    this.paused = !wantsMore && this.remaining !== 0;
  }

  end(error?: Error, trailers?: HeaderMap): void {
    this.trailers = trailers;
    this.outcome = error ?? 'whole';
    this.closeSink();
  }

  private closeSink(): void {
    const { sink, outcome } = this;
    this.sink = undefined;
    if (outcome === 'whole') sink?.end(this.trailers);
    else sink?.error(outcome!);
  }
}
