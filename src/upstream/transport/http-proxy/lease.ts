// A pooled connection as the socket of one `ClientRequest`. Node's parser does not tell of bytes left over after a
// reply, so the native parser finds the reply's end, and Node gets nothing past it.
import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { asError } from '../../../core/http/errors.js';
import { isReset } from '../../../core/node-internals/write-resets.js';
import type { Borrower, Connection } from '../http1/connection.js';
import type { ConnectionPool, PoolClient } from '../http1/pool.js';
import { MAX_TEXT_BYTES, ReplyParser, type ReplyReader } from '../http1/reply-parser.js';
import { codedError, protocolError, type FailureKind, type UpstreamRequest } from '../types.js';

type Written = (error?: Error | null) => void;

export interface LeaseHolder {
  readonly request: UpstreamRequest;
  readonly sent: boolean;
  readonly wantsPause: boolean;
  onWaiting(queued: boolean): void;
  /** Returns false if Node is not to see the end, because it would stop an upload that the target still reads. */
  onHalfClosed(): boolean;
  fail(kind: FailureKind, cause: Error): void;
}

const PARSER_ONLY: ReplyReader = { onHead() {}, onData() {} };
const closedByTarget = (): Error => codedError('ECONNRESET', 'The target closed the connection');
const STREAM_OPTIONS = { decodeStrings: false };

export class Lease extends Duplex implements PoolClient, Borrower {
  readonly request: UpstreamRequest;
  readonly replyParser: ReplyParser;
  /** The real socket, after a 101. */
  tunnel: Socket | undefined = undefined;

  private connection: Connection | undefined = undefined;
  private handedOver = false;
  private clean = true;

  constructor(
    private readonly holder: LeaseHolder,
    private readonly pool: ConnectionPool,
    private readonly proxyReq: ClientRequest,
  ) {
    super(STREAM_OPTIONS);
    this.request = holder.request;
    this.replyParser = new ReplyParser(PARSER_ONLY, this.request.method === 'HEAD');
    Object.assign(proxyReq, { maxHeaderSize: MAX_TEXT_BYTES });
  }

  get mayEndHere(): boolean {
    return this.replyParser.endsWithClose || this.replyParser.done;
  }

  get remoteAddress(): string | undefined {
    return this.connection?.socket.remoteAddress;
  }

  get remotePort(): number | undefined {
    return this.connection?.socket.remotePort;
  }

  borrow(): void {
    this.connection = undefined;
    this.holder.onWaiting(true);
    if (!this.pool.request(this))
      this.holder.fail('overloaded', new Error('Too many requests are waiting for a connection'));
  }

  /** After this, nothing that is written reaches the connection. */
  release(reusable: boolean): void {
    const { connection } = this;
    this.connection = undefined;
    if (!connection) this.pool.leave(this);
    else if (reusable && this.clean) return this.pool.put(connection, this.replyParser.head!);
    else connection.close();
    // A request that never had a socket reports its end only when it gets one.
    if (this.handedOver) this.destroy();
    else this.handOver();
  }

  onConnection(connection: Connection): void {
    this.holder.onWaiting(false);
    (this.connection = connection).lend(this);
  }

  onReady(): void {
    if (this.request.body !== null) this.connection!.readPastWriteResets();
    this.handOver();
  }

  onBytes(bytes: Buffer): boolean {
    const parser = this.replyParser;
    if (!this.holder.sent || parser.done) {
      this.onClosed(protocolError('The target sent bytes unasked'));
      return true;
    }
    let length: number;
    try {
      // The parser moves the chunks of a chunked body together, in place.
      length = parser.push(parser.head?.length === undefined ? Buffer.from(bytes) : bytes);
    } catch (error) {
      this.holder.fail('connection', asError(error));
      return true;
    }
    if (!parser.done) return this.push(bytes) && !this.holder.wantsPause;
    if (length < bytes.length) this.clean = false;
    if (parser.head!.status === 101) this.switchProtocols(bytes.subarray(0, length), bytes.subarray(length));
    else this.push(length < bytes.length ? bytes.subarray(0, length) : bytes);
    return true;
  }

  onHalfClosed(): void {
    this.clean = false;
    if (this.holder.onHalfClosed()) this.push(null);
  }

  onClosed(error: Error | undefined): void {
    const { replyParser: parser, connection } = this;
    if (!connection) return;
    connection.close();
    if (connection.used && !this.handedOver) return this.borrow();
    this.clean = false;
    // Node may not have passed all of a whole reply on yet.
    if (!error && parser.endsWithClose) return void this.push(null);
    if (parser.done && this.proxyReq.writableFinished) return;
    const stale = connection.used && !parser.started && (!error || isReset(error));
    const cause = error ?? closedByTarget();
    this.holder.fail(stale ? 'stale' : 'connection', cause);
  }

  override _read(): void {
    if (!this.holder.wantsPause) this.connection?.resume();
  }

  // The connection reports a failed write, after it has read what the target said first.
  override _write(chunk: Buffer | string, encoding: BufferEncoding, done: Written): void {
    this.connection?.socket.write(chunk, encoding, (error) => error || done());
  }

  override _writev(chunks: { chunk: Buffer | string; encoding: BufferEncoding }[], done: Written): void {
    const socket = this.connection?.socket;
    if (!socket) return;
    const parts = chunks.filter(({ chunk }) => chunk.length > 0);
    const last = parts.pop();
    if (!last) return done();
    socket.cork();
    for (const { chunk, encoding } of parts) socket.write(chunk, encoding);
    this._write(last.chunk, last.encoding, done);
    socket.uncork();
  }

  /** Node calls this when it has done with a socket that is not kept alive. */
  destroySoon(): void {
    this.end();
  }

  // A `ClientRequest` passes these on to its socket. The service's options govern them here.
  setTimeout(): this {
    return this;
  }

  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  private switchProtocols(head: Buffer, first: Buffer): void {
    this.tunnel = this.connection!.intoTunnel(first);
    if (this.proxyReq.writableFinished || this.request.upgrade === undefined) return void this.push(head);
    // Node would write no more of the body. Meanwhile the connection no longer reports its end.
    this.proxyReq.once('finish', () => this.push(head));
    this.tunnel.once('close', () => this.holder.fail('connection', closedByTarget()));
  }

  private handOver(): void {
    this.handedOver = true;
    this.proxyReq.onSocket(this as unknown as Socket);
  }
}
