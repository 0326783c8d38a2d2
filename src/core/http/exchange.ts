import type { ServerResponse } from 'node:http';
import { now, type Alarm, type AlarmOwner } from '../time/alarm.js';
import { AsyncContext } from '../time/context.js';
import { trustsPeer } from './client.js';
import type { ConnectionLogin } from './connection-login.js';
import { GatewayError } from './errors.js';
import type { GrpcCall } from './grpc-call.js';
import { appendHeader, type HeaderMap } from './headers.js';
import type { Reply } from './reply.js';
import type { ProxyRequest } from './request.js';
import { Upload } from './upload.js';
import { copyOutbound, Outbound } from './outbound.js';
import type { Received } from './received.js';
import type { Scheduler } from '../time/scheduler.js';

/** The rest of the pipeline. It may throw as well as reject. */
export type Handler = (exchange: Exchange) => Promise<Reply>;
export type Stage = (next: Handler) => Handler;

/** Puts the stages in front of `last`, the first of them outermost. */
export function chain(last: Handler, stages: readonly (Stage | undefined)[]): Handler {
  return stages.reduceRight<Handler>((next, stage) => (stage ? stage(next) : next), last);
}

export type CacheResult = 'HIT' | 'MISS' | 'STALE';

export interface AbortListener {
  onAbort(error: GatewayError): void;
}

/** One request on its way through the pipeline: what to send, how long it may take, and what became of it. */
export class Exchange extends Outbound implements AlarmOwner {
  readonly startedAt = now();
  /** Where everything that is done for the request runs. */
  readonly context = new AsyncContext();

  /** The protocol that the client asks to switch to. */
  upgrade: string | undefined = undefined;
  /** Set when the request needs the client's own connection to the target. */
  login: ConnectionLogin | undefined = undefined;
  grpc: GrpcCall | undefined = undefined;

  /** Matches the names that a client may not send, in its trailers either. */
  reserved: ((name: string) => boolean)[] | undefined = undefined;
  /** Who gets interim replies: the client, or for a fork the client that it was made for. */
  interimTo: ServerResponse | undefined = undefined;

  /** Headers for this client alone. They join the reply after the cache, so they are never stored. */
  replyHeaders: HeaderMap | undefined = undefined;
  target: string | undefined = undefined;
  attempts = 0;
  cache: CacheResult | undefined = undefined;

  /** Why work on it should stop: its time is up, the proxy is closing, or the client has left. */
  aborted: GatewayError | undefined = undefined;
  /** Nobody is waiting for an answer any more. */
  abandoned = false;

  private readonly alarm: Alarm;
  private listeners: AbortListener[] = [];

  /** Calls from code have no `res`. */
  constructor(
    readonly received: Received,
    readonly res: ServerResponse | undefined,
    readonly scheduler: Scheduler,
  ) {
    super(received.method, received.locate(), received.headers);
    this.interimTo = res;
    this.alarm = scheduler.alarm(this, this.context);
  }

  /** For users' hooks and listeners only: a call from code makes it on first use. The pipeline reads `received`. */
  get req(): ProxyRequest {
    return this.received.view;
  }

  get wholePath(): string {
    return this.prefix + this.path || '/';
  }

  /** Whether the request's forwarded headers come from a trusted proxy. */
  get trusted(): boolean {
    return trustsPeer(this.received, this.trust);
  }

  get upload(): Upload | undefined {
    return this.body instanceof Upload ? this.body : undefined;
  }

  /** When the wait for response headers ends. */
  get deadline(): number {
    if (this.grpc && this.attempts > 0) return this.grpc.deadline;
    return Math.max(this.alarm.at, (this.upload?.progressAt ?? -Infinity) + this.timeout);
  }

  addReplyHeader(name: string, value: string): void {
    appendHeader((this.replyHeaders ??= {}), name, value);
  }

  /** Gives the request a full `timeout` from `time`, also after it has run out once. */
  startClock(time = now()): void {
    if (this.aborted?.code === 'timeout' && !this.abandoned) this.aborted = undefined;
    if (!this.aborted) this.alarm.set(time + this.timeout);
  }

  stopClock(): void {
    this.alarm.clear();
  }

  onAlarm(): void {
    if (this.deadline > now()) this.alarm.set(this.deadline);
    else this.abort(new GatewayError('timeout'));
  }

  /** Check `aborted` first: a listener that comes late is not called. */
  watch(listener: AbortListener): void {
    if (this.listeners.length === 0) this.listeners = [listener];
    else this.listeners.push(listener);
  }

  unwatch(listener: AbortListener): void {
    const index = this.listeners.indexOf(listener);
    if (index < 0) return;
    const last = this.listeners.pop()!;
    if (last !== listener) this.listeners[index] = last;
  }

  abort(error: GatewayError): void {
    if (this.aborted) return;
    this.aborted = error;
    this.alarm.clear();
    if (this.listeners.length === 0) return;
    for (const listener of this.listeners.splice(0)) this.context.run(() => listener.onAbort(error));
  }

  /** Ends the exchange, and with it any work that is still going on for it. */
  abandon(): void {
    this.abandoned = true;
    this.abort(ABANDONED);
    this.upload?.discard();
  }

  /** Waits for work that knows nothing of the exchange, such as a hook, but not beyond an abort. */
  race<T>(work: PromiseLike<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const listener = { onAbort: reject };
      if (this.aborted) reject(this.aborted);
      else this.watch(listener);
      Promise.resolve(work)
        .finally(() => this.unwatch(listener))
        .then(resolve, reject);
    });
  }

  /** Rejects on an abort. */
  sleep(duration: number): Promise<void> {
    let alarm: Alarm;
    const woken = new Promise<void>((onAlarm) =>
      (alarm = this.scheduler.alarm({ onAlarm })).set(now() + duration),
    );
    return this.race(woken).finally(() => alarm.clear());
  }

  /** A copy that outlives this client, with a clock of its own. Whoever forks must `abandon()` it in the end. */
  fork(): Exchange {
    const copy = new Exchange(this.received, undefined, this.scheduler);
    copyOutbound(this, copy);
    copy.reserved = this.reserved;
    copy.startClock(copy.startedAt);
    return copy;
  }
}

// Never shown to anyone, so one instance saves building a stack trace for every request.
const ABANDONED = new GatewayError('bad_request', { message: 'The client left' });
