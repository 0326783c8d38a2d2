import type {
  ClientHttp2Session,
  ClientHttp2Stream,
  ClientSessionRequestOptions,
  OutgoingHttpHeaders,
} from 'node:http2';
import type { Socket } from 'node:net';
import { now } from '../../../core/time/alarm.js';
import { backgroundTimeout } from '../../../core/time/context.js';
import type { Connector } from '../connector.js';
import type { TransportSettings } from '../options.js';
import { timeoutError } from '../types.js';

const IDLE_SESSION_TIMEOUT = 60_000;
/** The most streams per session, whatever the target allows; more open another session. */
const MAX_STREAMS = 256;
const STREAM_WINDOW = 256 * 1024;
/** RFC 9113, section 7. */
const NO_ERROR = 0;
const REFUSED_STREAM = 7;

export class Session {
  /** Whether a reply has come through it. */
  used = false;
  /** How many streams it has opened in all. */
  opened = 0;
  readonly settings: TransportSettings;

  private readonly session: ClientHttp2Session;
  private readonly retiresAt: number;
  private goaway: { code: number; lastStreamId: number } | undefined;
  private streams = 0;
  private retired = false;
  private idleTimer: NodeJS.Timeout | undefined;
  private pingTimer: NodeJS.Timeout | undefined;

  constructor(
    origin: string,
    private readonly socket: Socket,
    connector: Connector,
    private readonly onStreamEnded: () => void,
  ) {
    this.settings = connector.settings;
    this.retiresAt = connector.retirementTime();
    const http2 = require('node:http2') as typeof import('node:http2');
    this.session = http2.connect(origin, {
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: STREAM_WINDOW },
      // In megabytes. Node counts queued data against it, and refuses streams beyond it.
      maxSessionMemory: 256,
    });
    // Each stream reports the error for itself.
    this.session.on('error', () => {});
    this.session.on('goaway', (code: number, lastStreamId: number) => {
      this.goaway = { code, lastStreamId };
      this.retire();
    });
    this.whenClosed(() => [this.idleTimer, this.pingTimer].forEach(clearTimeout));
  }

  get hasRoom(): boolean {
    const { session } = this;
    if (this.retired || session.closed || session.destroyed) return false;
    return this.streams < Math.min(MAX_STREAMS, session.remoteSettings.maxConcurrentStreams || 1);
  }

  get alive(): boolean {
    return !this.socket.destroyed && !this.session.destroyed;
  }

  /** Whether the connection went without notice. */
  get lost(): boolean {
    return !this.retired && !this.alive;
  }

  /**
   * Whether the target has promised that it did nothing with the stream (RFC 9113, section 8.7). Node gives a GOAWAY's
   * code to every stream, also to those that the GOAWAY says may have been processed.
   */
  leftUnprocessed({ id, rstCode }: ClientHttp2Stream): boolean {
    const { goaway } = this;
    if (goaway && id !== undefined && id > goaway.lastStreamId) return true;
    return rstCode === REFUSED_STREAM && goaway?.code !== REFUSED_STREAM;
  }

  /** `done` gets how many streams the target took before it ended the session in good order. */
  whenUsedUp(done: (streams: number) => void): void {
    this.session.on('goaway', (code: number, lastStreamId: number) => {
      // A client's streams have the odd numbers.
      if (code === NO_ERROR && lastStreamId > 0) done(Math.ceil(lastStreamId / 2));
    });
  }

  /** Retires it if it has reached `maxAge` and done any work. */
  checkAge(): void {
    if (!this.retired && (this.used || this.streams > 0) && now() >= this.retiresAt) this.retire();
  }

  whenReady(done: (error?: Error) => void): void {
    const { session } = this;
    const expire = (): void => session.destroy(timeoutError('The target sent no HTTP/2 settings'));
    const timer = setTimeout(expire, this.settings.connectTimeout).unref();
    const settle = (error?: Error): void => {
      clearTimeout(timer);
      session.off('error', settle).off('close', closed);
      done(error);
    };
    const closed = (): void => settle(new Error('The target closed the connection'));
    session.on('error', settle).on('close', closed);
    session.once('remoteSettings', () => {
      session.setLocalWindowSize(STREAM_WINDOW * 16);
      settle();
    });
  }

  whenClosed(done: () => void): void {
    this.session.once('close', done);
  }

  open(headers: OutgoingHttpHeaders, options: ClientSessionRequestOptions): ClientHttp2Stream {
    const stream = this.session.request(headers, options);
    this.opened++;
    if (this.streams++ === 0) {
      clearTimeout(this.idleTimer);
      this.socket.ref();
    }
    if (!this.settings.connections.keepAlive) this.retire();
    return stream;
  }

  finished(intact: boolean): void {
    if (intact) this.used = true;
    else this.checkAlive();
    if (--this.streams === 0) this.onIdle();
    this.onStreamEnded();
  }

  /** Takes no more streams, and closes after the last. */
  retire(): void {
    this.retired = true;
    if (this.streams > 0) return;
    this.session.destroy();
    this.socket.destroy();
  }

  private onIdle(): void {
    if (this.retired) return this.retire();
    this.socket.unref();
    if (!this.session.destroyed)
      this.idleTimer = backgroundTimeout(() => this.retire(), IDLE_SESSION_TIMEOUT);
  }

  /** A connection that has gone silent would otherwise go on swallowing every request. */
  private checkAlive(): void {
    if (this.pingTimer || this.session.closed || this.session.destroyed) return;
    this.pingTimer = backgroundTimeout(() => this.retire(), this.settings.connectTimeout);
    this.session.ping(() => {
      clearTimeout(this.pingTimer);
      this.pingTimer = undefined;
    });
  }
}
