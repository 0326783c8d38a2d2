// The entrance for calls from code: `proxy.fetch`, and the calls of a batch.
import { Readable } from 'node:stream';
import { asGatewayError, GatewayError } from '../../core/http/errors.js';
import { Exchange } from '../../core/http/exchange.js';
import { discard, isStream, type BodyStream, type Reply } from '../../core/http/reply.js';
import type { Endpoint } from '../variant.js';
import { Entrance } from './entrance.js';
import type { Received } from '../../core/http/received.js';

/** The caller must read or destroy a body that is a stream. */
export interface Answer extends Pick<Reply, 'status' | 'reason' | 'headers'> {
  body: Buffer | Readable | null;
}

/** A body up to this size arrives, and frees its connection, whether or not anyone reads it. */
const READ_AHEAD = 64 * 1024;
/** The least time that a longer one waits for its first read, in milliseconds. */
const MIN_PATIENCE = 30_000;

/** The gateway's own errors are answers too. It rejects only on an abort, or when the request's body fails. */
export function callService(
  service: Endpoint,
  received: Received,
  guarded: boolean,
  signal: AbortSignal | undefined,
): Promise<Answer> {
  return new Promise((resolve, reject) =>
    new CallEntrance(service, received, signal, resolve, reject).start(guarded),
  );
}

class CallEntrance extends Entrance {
  private body: Readable | undefined = undefined;
  private unread: NodeJS.Timeout | undefined = undefined;

  constructor(
    service: Endpoint,
    received: Received,
    private readonly signal: AbortSignal | undefined,
    private readonly resolve: (answer: Answer) => void,
    private readonly reject: (reason: unknown) => void,
  ) {
    super(service, new Exchange(received, undefined, service.scheduler));
  }

  start(guarded: boolean): void {
    if (this.signal?.aborted) {
      this.exchange.received.bodySource?.destroy();
      return this.reject(this.signal.reason);
    }
    this.signal?.addEventListener('abort', this.onAbort);
    this.run(guarded);
  }

  protected mayWait(): boolean {
    return false;
  }

  protected deliver(reply: Reply): void {
    const { status, reason, headers, body } = reply;
    const errored = this.exchange.received.existingView?.errored;
    if (errored) {
      discard(reply);
      return this.stop(new TypeError('The request body failed', { cause: errored }));
    }
    if (status > 599) {
      discard(reply);
      return this.onError(new GatewayError('upstream_broken', { cause: new Error(`Status ${status}`) }));
    }
    const whole = isStream(body) ? body.whole() : body;
    if (whole !== undefined) this.finish();
    this.resolve({
      status,
      reason,
      headers,
      body: whole === undefined ? this.read(body as BodyStream) : whole,
    });
  }

  protected destroy(): void {
    this.stop(new GatewayError('closing'));
  }

  protected override release(): void {
    const source = this.exchange.received.bodySource;
    this.signal?.removeEventListener('abort', this.onAbort);
    clearTimeout(this.unread);
    // Otherwise the rest of the caller's stream would be read, and it may have no end.
    if (source && !source.complete) source.destroy();
    super.release();
  }

  private readonly onAbort = (): void => this.stop(this.signal!.reason);

  private stop(reason: unknown): void {
    this.reject(reason);
    this.body?.destroy(reason as Error);
    this.exchange.upload?.discard();
    this.finish();
  }

  private read(source: BodyStream): Readable {
    const body = (this.body = new Readable({
      highWaterMark: READ_AHEAD,
      read: () => source.resume(),
      destroy: (error, done) => {
        source.cancel();
        this.finish();
        done(error);
      },
    }));
    // An error must not crash the process while nobody reads. A later reader still gets it.
    body.on('error', () => {});
    this.dropIfUnread(body);
    source.pipe({
      data: (chunk) => body.push(chunk),
      end: () => {
        body.push(null);
        this.finish();
      },
      error: (thrown) => {
        const error = asGatewayError(thrown, 'upstream_broken');
        void this.report(error);
        body.destroy(error);
      },
    });
    return body;
  }

  /** A caller that wanted only the status would otherwise hold a connection, and a place under `concurrency`. */
  private dropIfUnread(body: Readable): void {
    const patience = Math.max(this.pipeline.settings.timeout, MIN_PATIENCE);
    const drop = (): void => {
      if (body.readableFlowing !== null) return;
      body.destroy(new GatewayError('timeout', { message: `The body was not read within ${patience} ms` }));
    };
    this.unread = setTimeout(drop, patience).unref();
  }
}
