// What HTTP/1.1 and HTTP/2 calls share: the order of a call's outcomes, and the body on its way to a reader.
import { GatewayError } from '../http/errors.js';
import type { HeaderMap } from '../http/headers.js';
import type { BodySink, BodyStream } from '../http/reply.js';
import { Upload } from '../http/upload.js';
import { Alarm, now, type AlarmOwner } from '../time/alarm.js';
import {
  timeoutError,
  TransportError,
  type CallListener,
  type FailureKind,
  type PendingCall,
  type UpstreamRequest,
} from './types.js';

/** How much of a body is taken in before it has a reader. */
const MAX_UNREAD_BYTES = 64 * 1024;
const NO_BYTES = Buffer.alloc(0);

export abstract class Call implements PendingCall, BodyStream, AlarmOwner {
  sent = false;
  protected state: 'waiting' | 'streaming' | 'over' = 'waiting';
  /** Bytes of the body still to come; NaN when its length is not known. */
  protected remaining = NaN;

  private bodiless = false;
  private unread: Buffer[] | undefined = undefined;
  private unreadBytes = 0;
  private sink: BodySink | undefined = undefined;
  private failure: Error | undefined = undefined;
  private paused = false;
  private alarm: Alarm | undefined = undefined;
  private activeAt = 0;

  constructor(
    protected readonly request: UpstreamRequest,
    protected readonly listener: CallListener,
    private readonly idleTimeout: number,
  ) {}

  /** Gives the connection or stream back; it is not `intact` when the call ended before its reply did. */
  protected abstract release(intact: boolean): void;
  protected abstract resumeReading(): void;

  whole(): Buffer | undefined {
    const { unread } = this;
    if (this.state !== 'over' || this.failure) return undefined;
    this.unread = undefined;
    if (!unread) return NO_BYTES;
    return unread.length === 1 ? unread[0] : Buffer.concat(unread);
  }

  pipe(sink: BodySink): void {
    this.sink = sink;
    let wantsMore = true;
    for (const chunk of this.unread ?? []) wantsMore = this.sink?.data(chunk) ?? false;
    this.unread = undefined;
    if (this.state === 'over') return this.closeSink();
    if (this.idleTimeout > 0) (this.alarm = new Alarm(this)).set((this.activeAt = now()) + this.idleTimeout);
    if (wantsMore) this.resume();
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.activeAt = now();
    if (this.state === 'streaming') this.resumeReading();
  }

  cancel(): void {
    this.sink = this.unread = undefined;
    this.stop(false, false);
  }

  onAlarm(): void {
    const { body } = this.request;
    const upload = body instanceof Upload ? body : undefined;
    const due = Math.max(this.activeAt, upload?.progressAt ?? 0) + this.idleTimeout;
    if (due > now()) return this.alarm!.set(due);
    const cause = timeoutError(`The body was silent for ${this.idleTimeout} ms`);
    this.failure = new GatewayError('timeout', { cause });
    this.stop(false, !this.paused && !upload?.stalled);
  }

  protected answer(status: number, reason: string | undefined, headers: HeaderMap): void {
    if (this.state !== 'waiting') return;
    this.state = 'streaming';
    this.bodiless = status === 204 || status === 304 || this.request.method === 'HEAD';
    if (status === 204) delete headers['content-length'];
    this.remaining = this.bodiless ? 0 : Number(headers['content-length']);
    this.listener.onReply({ status, reason, headers, body: this.bodiless ? null : this });
  }

  /** Returns false to pause. */
  protected receive(chunk: Buffer): boolean {
    if (this.state !== 'streaming' || this.bodiless || chunk.length === 0) return true;
    this.remaining -= chunk.length;
    let wantsMore: boolean;
    if (this.sink) {
      this.activeAt = now();
      wantsMore = this.sink.data(chunk);
    } else {
      if (this.unread) this.unread.push(chunk);
      else this.unread = [chunk];
      wantsMore = (this.unreadBytes += chunk.length) < MAX_UNREAD_BYTES;
    }
    // After the last byte there is nothing left to hold back.
    this.paused = !wantsMore && this.remaining !== 0;
    return !this.paused;
  }

  protected complete(): void {
    if (this.state === 'waiting' || this.remaining > 0)
      this.fail('connection', new Error('The reply ended early'));
    else this.stop(true, false);
  }

  protected fail(kind: FailureKind, cause: Error): void {
    if (this.state === 'waiting') {
      this.stop(false, false);
      this.listener.onFailure(new TransportError(kind, this.sent, cause));
    } else if (this.state === 'streaming') {
      // The client has all of it.
      if (this.remaining === 0) return this.stop(false, false);
      const { body } = this.request;
      this.failure = new GatewayError('upstream_broken', { cause });
      this.stop(false, !(body instanceof Upload && body.failed));
    }
  }

  private stop(intact: boolean, blamed: boolean): void {
    const { state } = this;
    if (state === 'over') return;
    this.state = 'over';
    this.alarm?.clear();
    this.release(intact);
    if (state === 'waiting') return;
    this.listener.onEnd(blamed ? this.failure : undefined);
    this.closeSink();
  }

  private closeSink(): void {
    const { sink, failure } = this;
    this.sink = undefined;
    if (failure) sink?.error(failure);
    else sink?.end();
  }
}
