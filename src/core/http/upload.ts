import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { asError } from './errors.js';
import { now } from '../time/alarm.js';
import { hasBufferedEnd } from '../node-internals/stream-end.js';

/** A call whose target has answered, and still wants the rest of the body. */
export interface UploadReceiver {
  onUploadWithdrawn(): void;
}

/** Is handed a body as it arrives. It hears no more once another reader has taken its turn. */
export interface UploadSink {
  /** `false` asks for a pause, until `resume` is called. */
  onUploadData(chunk: Buffer, resume: () => void): boolean;
  onUploadEnd(): void;
  onUploadFailed(error: Error): void;
}

/** A request body that is still arriving. It streams to one attempt at a time, and keeps its start for replay. */
export class Upload {
  /** How many bytes to keep for another attempt. Past it the body streams on, and cannot be sent again. */
  replayBytes = 0;
  replayable = true;
  /** When a chunk last moved. */
  progressAt = 0;

  private chunks: Buffer[] = [];
  private size = 0;
  private turn = 0;
  private failure: Error | undefined;
  private listening = false;
  private discarded = false;
  private waiting: Promise<void> | undefined;
  private wake: (() => void) | undefined;
  /** Goes on with a `feed` that waits for the client. */
  private starved: (() => void) | undefined;
  private receiver: UploadReceiver | undefined;
  private releaseListeners: (() => void)[] | undefined;

  constructor(
    private readonly source: Readable,
    readonly length: number | undefined,
  ) {
    // Middleware that listens for data, such as a byte counter, has set it flowing. It still sees each chunk.
    if (source.readableFlowing) source.pause();
  }

  /** Whether the client broke the body off. */
  get failed(): boolean {
    return this.failure !== undefined;
  }

  /** True while the client is the one holding things up, which is no fault of the target's. */
  get stalled(): boolean {
    return this.waiting !== undefined || this.starved !== undefined || this.failed;
  }

  /** The fields that followed the body, unchecked. They are there once it has ended. */
  get trailers(): IncomingMessage['trailers'] {
    return (this.source as Partial<IncomingMessage>).trailers ?? {};
  }

  /** Whether it has ended without a byte or a trailer, as a chunked body may. */
  get empty(): boolean {
    const { source } = this;
    const ended = source.readableEnded || hasBufferedEnd(source);
    if (!ended || this.size > 0 || source.readableLength > 0 || source.readableDidRead) return false;
    return Object.keys(this.trailers).length === 0;
  }

  /** Whether it has to outlast the reply. */
  get retained(): boolean {
    return this.receiver !== undefined;
  }

  retain(receiver: UploadReceiver): void {
    this.receiver = receiver;
  }

  release(receiver: UploadReceiver): void {
    if (this.receiver !== receiver) return;
    this.receiver = undefined;
    for (const listener of this.releaseListeners?.splice(0) ?? []) listener();
  }

  /** Calls back once no target wants the rest, which may be now. */
  whenReleased(listener: () => void): void {
    if (this.receiver) (this.releaseListeners ??= []).push(listener);
    else listener();
  }

  /** All of the body, if it is in the source's buffer, untouched, and no longer than `maxBytes`. */
  takeIfArrived(maxBytes: number): Buffer | undefined {
    if (this.source.readableLength > maxBytes) return undefined;
    if (this.listening || this.source.readableLength !== this.length || this.source.readableEncoding)
      return undefined;
    const whole = this.source.read() as Buffer | null;
    this.source.resume();
    return whole ?? undefined;
  }

  /** All of the body, or `undefined` if it is longer than `maxBytes`. Either way it can still be sent. */
  async peek(maxBytes: number): Promise<Buffer | undefined> {
    if (this.length !== undefined && this.length > maxBytes) return undefined;
    while (this.size <= maxBytes) {
      if (this.pull()) continue;
      if (this.source.readableEnded) return Buffer.concat(this.chunks);
      await this.arrival();
    }
    return undefined;
  }

  /** Stops the current reader, so that it cannot use up what the next one needs. */
  suspend(): void {
    const { receiver } = this;
    this.turn++;
    if (!receiver) return;
    receiver.onUploadWithdrawn();
    this.release(receiver);
  }

  /** Hands the body to `sink` from its start, in place of any earlier reader. */
  feed(sink: UploadSink): void {
    this.suspend();
    const { turn } = this;
    let index = 0;
    const run = (): void => {
      try {
        while (turn === this.turn) {
          if (index === this.chunks.length && !this.pull()) {
            if (this.source.readableEnded) sink.onUploadEnd();
            else this.starved = run;
            return;
          }
          const chunk = this.chunks[index]!;
          index = this.passed(index + 1);
          if (!sink.onUploadData(chunk, run)) return;
        }
      } catch (error) {
        sink.onUploadFailed(asError(error));
      }
    };
    run();
  }

  /** Lets the rest go by unread, so that the client can finish sending and read its answer. */
  discard(): void {
    // A second `off` would stop the flow again.
    if (this.discarded) return;
    this.discarded = true;
    this.suspend();
    this.chunks = [];
    this.replayable = false;
    this.source.off('readable', this.onActivity).resume();
  }

  /** Breaks the client's side off, so that it cannot take a body that went nowhere for delivered. */
  destroy(): void {
    this.source.destroy();
  }

  /** A reader has had `count` chunks, which are dropped if they are too much to replay. Gives its next index. */
  private passed(count: number): number {
    this.progressAt = now();
    if (this.size <= this.replayBytes) return count;
    this.replayable = false;
    this.chunks.splice(0, count);
    return 0;
  }

  private pull(): boolean {
    const { source } = this;
    if (!this.listening) {
      this.listening = true;
      for (const event of ['readable', 'end', 'close', 'error']) source.on(event, this.onActivity);
    }
    const data = source.read() as Buffer | string | null;
    if (data === null) {
      if (!source.destroyed || source.readableEnded) return false;
      throw (this.failure ??= source.errored ?? new Error('The request body ended early'));
    }
    const chunk = typeof data === 'string' ? Buffer.from(data, source.readableEncoding ?? 'utf8') : data;
    this.chunks.push(chunk);
    this.size += chunk.length;
    this.progressAt = now();
    return true;
  }

  private arrival(): Promise<void> {
    return (this.waiting ??= new Promise((resolve) => (this.wake = resolve)));
  }

  private readonly onActivity = (): void => {
    const { starved } = this;
    this.waiting = this.starved = undefined;
    this.wake?.();
    starved?.();
  };
}
