import { asError } from '../../../core/http/errors.js';
import { relayedTrailers } from '../../../core/http/trailers.js';
import { Call, type TunnelReply } from '../call.js';
import {
  codedError,
  protocolError,
  type CallListener,
  type FailureKind,
  type UpstreamRequest,
} from '../types.js';
import type { Borrower, Connection } from './connection.js';
import type { ConnectionPool, PoolClient } from './pool.js';
import type { ReplyHead } from './reply-head.js';
import { ReplyParser, type ReplyReader } from './reply-parser.js';
import { RequestWriter, type WriteListener } from './request-writer.js';
import { isReset } from '../../../core/node-internals/write-resets.js';
import { isSafeToReuse, wantsKeepAlive } from './reuse.js';

/** One request and its reply, on a connection that it has to itself. */
export class Http1Call extends Call implements PoolClient, Borrower, WriteListener, ReplyReader {
  private readonly parser: ReplyParser;
  private writer: RequestWriter | undefined = undefined;
  private connection: Connection | undefined = undefined;
  private reusable = false;
  /** A 101 that came before the request's body had all been sent. */
  private earlySwitch: TunnelReply | undefined = undefined;

  constructor(
    request: UpstreamRequest,
    listener: CallListener,
    idleTimeout: number,
    private readonly pool: ConnectionPool,
  ) {
    super(request, listener, idleTimeout);
    this.parser = new ReplyParser(this, request.method === 'HEAD');
  }

  start(): void {
    try {
      this.writer = new RequestWriter(this.request, wantsKeepAlive(this.request), this);
    } catch (error) {
      return this.onFailure('invalid', asError(error));
    }
    this.borrow();
  }

  onConnection(connection: Connection): void {
    this.onConnecting();
    (this.connection = connection).lend(this);
  }

  onReady(): void {
    this.onSending();
    this.writer!.write(this.connection!);
  }

  onWritten(): void {
    this.onRequestSent();
    if (this.earlySwitch) this.onTunnel(this.earlySwitch);
  }

  onWriteFailed(kind: FailureKind, error: Error): void {
    this.onFailure(kind, error);
  }

  onBytes(bytes: Buffer): boolean {
    const { parser } = this;
    if (!this.sent || parser.done) {
      this.onClosed(protocolError('The target sent bytes unasked'));
      return true;
    }
    try {
      const length = parser.push(bytes);
      if (!parser.done) return !this.paused;
      if (length < bytes.length) this.reusable = false;
      if (parser.head!.status === 101) this.switchProtocols(parser.head!, bytes.subarray(length));
      else this.onReplyEnd(parser.trailers && relayedTrailers(parser.trailers));
    } catch (error) {
      this.onFailure('connection', asError(error));
    }
    return true;
  }

  onHead(head: ReplyHead): void {
    const { status, reason, headers, spellings } = head;
    if (status === 101) return;
    this.reusable = isSafeToReuse(this.request, head, this.state === 'sending');
    this.onReplyHead({ status, reason, headers, spellings, body: null });
  }

  onInterim({ status, headers }: ReplyHead): void {
    this.onInterimReply(status, headers);
  }

  onData(chunk: Buffer): void {
    this.onReplyData(chunk);
  }

  get mayEndHere(): boolean {
    return this.parser.endsWithClose || this.parser.done;
  }

  onHalfClosed(): void {
    this.reusable = false;
    this.onReplyEnd();
  }

  onClosed(error: Error | undefined): void {
    const connection = this.connection!;
    this.reusable = false;
    connection.close();
    if (connection.used && !this.sent) return this.borrow();
    if (!error && this.parser.endsWithClose) this.onReplyEnd();
    if (this.state === 'ended') return;
    const stale = connection.used && !this.parser.started && (!error || isReset(error));
    const cause = error ?? codedError('ECONNRESET', 'The target closed the connection');
    this.onFailure(stale ? 'stale' : 'connection', cause);
  }

  protected release(complete: boolean): void {
    const { connection } = this;
    this.writer?.stop();
    if (!connection) this.pool.leave(this);
    else if (complete && this.reusable) this.pool.put(connection, this.parser.head!);
    else connection.close();
  }

  protected resumeReading(): void {
    this.connection!.resume();
  }

  private borrow(): void {
    this.connection = undefined;
    this.onQueued();
    if (!this.pool.request(this))
      this.onFailure('overloaded', new Error('Too many requests are waiting for a connection'));
  }

  private switchProtocols({ status, headers, spellings, upgrade }: ReplyHead, first: Buffer): void {
    if (this.request.upgrade === undefined || !upgrade)
      throw protocolError('The reply has the status 101, but no upgrade was agreed');
    headers.connection = 'Upgrade';
    headers.upgrade = upgrade;
    const reply = { status, headers, spellings, body: null, tunnel: this.connection!.intoTunnel(first) };
    if (this.state !== 'sending') return this.onTunnel(reply);
    this.earlySwitch = reply;
    // The connection no longer reports its end, and nobody else has the tunnel yet.
    reply.tunnel.once('close', () => {
      const cause = codedError('ECONNRESET', 'The target closed the connection');
      this.request.context.run(() => this.onFailure('connection', cause));
    });
  }
}
