// Copies a body as it streams to its reader. While it does, the target sets the pace, so that a slow client
// holds up nobody who waits for the entry. The reader is then behind by no more than an entry's size.
import { NO_BYTES } from '../../core/http/no-bytes.js';
import type { HeaderMap } from '../../core/http/headers.js';
import type { BodySink, BodyStream } from '../../core/http/reply.js';
import { ownCopy } from './entry.js';

/** The memory that all recordings share. */
export interface Allowance {
  bytesLeft: number;
}

export interface RecordingOwner {
  onProgress(): void;
  /** Once: with the whole body, or without one if it broke, had trailers, grew too large or was given up. */
  onRecorded(body: Buffer | undefined): void;
  onTooLarge(): void;
  onReaderLeft(): void;
}

export class Recording implements BodyStream {
  /** `undefined` once the copying is over. */
  private copy: Buffer | undefined = NO_BYTES;
  private size = 0;
  private reader: BodySink | undefined = undefined;
  private trailers: HeaderMap | undefined = undefined;
  private readerLeft = false;
  private unread: Buffer[] = [];
  private outcome: Error | 'whole' | undefined = undefined;

  constructor(
    private readonly source: BodyStream,
    private readonly maxBytes: number,
    private readonly allowance: Allowance,
    private readonly owner: RecordingOwner,
  ) {}

  start(): void {
    this.source.pipe({
      data: (chunk) => this.onData(chunk),
      end: (trailers) => this.onEnd('whole', trailers),
      error: (error) => this.onEnd(error),
    });
  }

  /** Stops copying. The body streams on if it still has its reader. */
  giveUp(): void {
    this.stopCopying(false);
    if (this.readerLeft) this.source.cancel();
  }

  whole(): Buffer | undefined {
    return this.outcome === 'whole' && !this.trailers ? Buffer.concat(this.unread.splice(0)) : undefined;
  }

  pipe(sink: BodySink): void {
    this.reader = sink;
    let wantsMore = true;
    for (const chunk of this.unread.splice(0)) wantsMore = this.reader?.data(chunk) ?? false;
    if (this.outcome) this.closeReader();
    else if (wantsMore) this.resume();
  }

  resume(): void {
    this.source.resume();
  }

  cancel(): void {
    if (this.readerLeft) return;
    this.readerLeft = true;
    this.reader = undefined;
    this.unread = [];
    if (this.copy) this.owner.onReaderLeft();
    else this.source.cancel();
  }

  private onData(chunk: Buffer): boolean {
    if (this.copy && !this.append(this.copy, chunk)) {
      this.owner.onTooLarge();
      this.giveUp();
    }
    if (!this.reader && !this.readerLeft) this.unread.push(chunk);
    const wantsMore = this.reader?.data(chunk) ?? false;
    return wantsMore || this.copy !== undefined;
  }

  private onEnd(outcome: Error | 'whole', trailers?: HeaderMap): void {
    this.outcome = outcome;
    this.trailers = trailers;
    // An entry has no place for trailers, and they may say that the body is no good.
    this.stopCopying(outcome === 'whole' && !trailers);
    this.closeReader();
  }

  private append(copy: Buffer, chunk: Buffer): boolean {
    const size = this.size + chunk.length;
    if (size > copy.length) {
      const capacity = Math.min(Math.max(size, copy.length * 2), this.maxBytes);
      if (size > capacity || capacity - copy.length > this.allowance.bytesLeft) return false;
      this.allowance.bytesLeft -= capacity - copy.length;
      this.copy = Buffer.allocUnsafeSlow(capacity);
      copy.copy(this.copy, 0, 0, this.size);
    }
    chunk.copy(this.copy!, this.size);
    this.size = size;
    this.owner.onProgress();
    return true;
  }

  private stopCopying(complete: boolean): void {
    const { copy, size } = this;
    if (!copy) return;
    this.copy = undefined;
    this.allowance.bytesLeft += copy.length;
    if (complete) this.owner.onRecorded(size === copy.length ? copy : ownCopy(copy.subarray(0, size)));
    else this.owner.onRecorded(undefined);
  }

  private closeReader(): void {
    const { reader, outcome } = this;
    this.reader = undefined;
    if (outcome === 'whole') reader?.end(this.trailers);
    else reader?.error(outcome!);
  }
}
