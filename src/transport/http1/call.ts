import { asError } from '../../http/errors.js';
import { Call } from '../call.js';
import { codedError, protocolError, type CallListener, type UpstreamRequest } from '../types.js';
import type { Borrower, Connection } from './connection.js';
import type { ConnectionPool } from './pool.js';
import type { ReplyHead } from './reply-head.js';
import { ReplyParser, type ReplyReader } from './reply-parser.js';
import { EXPECTS_BODY } from './request-head.js';
import { LengthMismatch, RequestWriter } from './request-writer.js';
import { isReset } from './resets.js';

/** One request and its reply, on a connection that it has to itself. */
export class Http1Call extends Call implements Borrower, ReplyReader {
  private readonly parser: ReplyParser;
  private writer: RequestWriter | undefined = undefined;
  private connection: Connection | undefined = undefined;
  /** Whether the connection must not carry another request. */
  private last: boolean;
  private heard = false;
  private wantsMore = true;

  constructor(
    request: UpstreamRequest,
    listener: CallListener,
    idleTimeout: number,
    private readonly pool: ConnectionPool,
  ) {
    super(request, listener, idleTimeout);
    const { method, body, upgrade, close } = request;
    this.parser = new ReplyParser(this, method === 'HEAD');
    // Some servers answer a HEAD with a body, and some take the body of a GET for the next request.
    const doubtful = method === 'HEAD' || (body !== null && body.length !== 0 && !EXPECTS_BODY.has(method));
    this.last = close || doubtful || upgrade !== undefined;
  }

  start(): void {
    try {
      this.writer = new RequestWriter(this.request, this.last);
    } catch (error) {
      return this.fail('invalid', asError(error));
    }
    this.borrow();
  }

  onReady(): void {
    this.sent = true;
    this.writer!.write(this.connection!.socket)?.catch((error) =>
      this.fail(error instanceof LengthMismatch ? 'invalid' : 'connection', asError(error)),
    );
  }

  onBytes(bytes: Buffer): boolean {
    const { parser } = this;
    if (!this.writer!.started) {
      this.onClosed(protocolError('The target sent bytes unasked'));
      return true;
    }
    this.heard = this.wantsMore = true;
    try {
      const length = parser.push(bytes);
      if (!parser.done) return this.wantsMore;
      if (length < bytes.length) this.last = true;
      if (parser.head!.status === 101) this.switchProtocols(parser.head!, bytes.subarray(length));
      else this.complete();
    } catch (error) {
      this.fail('connection', asError(error));
    }
    return true;
  }

  onHead({ status, reason, headers }: ReplyHead): void {
    if (status !== 101) this.answer(status, reason, headers);
  }

  onData(chunk: Buffer): void {
    this.wantsMore = this.receive(chunk);
  }

  onClosed(error: Error | undefined): void {
    const connection = this.connection!;
    connection.close();
    if (connection.used && !this.sent) return this.borrow();
    this.last = true;
    if (!error && this.parser.endsWithClose) return this.complete();
    this.sent = this.writer!.started;
    const stale = connection.used && !this.heard && (!error || isReset(error) || !this.sent);
    const cause = error ?? codedError('ECONNRESET', 'The target closed the connection');
    this.fail(stale ? 'stale' : 'connection', cause);
  }

  protected release(intact: boolean): void {
    const { connection, writer, parser } = this;
    if (!connection) return;
    writer!.stop();
    // A target that answers before it has the whole request may not read the rest.
    const whole = intact && writer!.finished && connection.socket.writableLength === 0;
    if (whole && !this.last && parser.head!.persistent) this.pool.put(connection, parser.head!.keepAlive);
    else connection.close();
  }

  protected resumeReading(): void {
    this.connection!.resume();
  }

  private borrow(): void {
    this.connection = this.pool.take(this.request.reuse);
    this.connection.lend(this);
  }

  private switchProtocols({ status, headers, upgrade }: ReplyHead, first: Buffer): void {
    if (this.request.upgrade === undefined || !upgrade)
      throw protocolError('The reply has the status 101, but no upgrade was agreed');
    this.state = 'over';
    this.writer!.stop();
    headers.connection = 'Upgrade';
    headers.upgrade = upgrade;
    const tunnel = this.connection!.intoTunnel(first).once('close', () => this.listener.onEnd());
    this.listener.onReply({ status, headers, body: null, tunnel });
  }
}
