// One socket to a target, lent to one call at a time. It calls each borrower in that request's async context.
import type { Socket } from 'node:net';
import { NO_BYTES } from '../../../core/http/no-bytes.js';
import type { ConnectionLogin } from '../../../core/http/connection-login.js';
import type { Address } from '../../targets/address.js';
import type { Connector } from '../connector.js';
import { errorCode, protocolError, type UpstreamRequest } from '../types.js';
import { catchWriteResets } from '../../../core/node-internals/write-resets.js';
import type { IdleCheck, IdleConnection } from '../../../core/time/idle-check.js';

const PROTOCOLS = ['http/1.1'];

/** Every socket reads into this, which avoids a 64 KB allocation and the stream machinery on each read. */
const readBuffer = Buffer.allocUnsafeSlow(64 * 1024);

export interface Borrower {
  readonly request: UpstreamRequest;
  /** Whether the reply is whole if the target closes now in good order. */
  readonly mayEndHere: boolean;
  /** The request can be written now. */
  onReady(): void;
  /** The bytes are the borrower's to keep. Returns false to pause. */
  onBytes(bytes: Buffer): boolean;
  /** The target has ended its reply by closing its side, and may still be reading. */
  onHalfClosed(): void;
  /** Without an error, the target closed in good order. */
  onClosed(error: Error | undefined): void;
}

export class Connection implements IdleConnection {
  readonly socket: Socket;
  /** When it has reached `maxAge`. */
  readonly retiresAt: number;
  /** Whether it has carried a reply. */
  used = false;
  /** Until when the target can be trusted not to close it. */
  safeUntil = 0;
  expiresAt = 0;
  idleSinceRound = 0;
  /** How many 401s in a row it has carried. */
  challenges = 0;
  /** Until when it waits for the next step of a sign-in, and is not closed to make room. */
  heldUntil = 0;

  private readonly idleCheck: IdleCheck;
  private readonly streamed: boolean;
  private state: 'idle' | 'lent' | 'tunnel' | 'closed' = 'idle';
  private borrower: Borrower | undefined = undefined;
  private paused = false;
  private writeReset: Error | undefined = undefined;

  /** With a `login`, it carries only that client's requests. `onGone` is called once. */
  constructor(
    address: Address,
    connector: Connector,
    readonly login: ConnectionLogin | undefined,
    private readonly onGone: (connection: Connection) => void,
  ) {
    const connected = (error?: Error): void => {
      if (error) return this.lose(error);
      if (this.streamed) this.socket.on('data', this.onData).resume();
      this.onChecked();
    };
    const onread = { buffer: readBuffer, callback: (length: number) => this.read(length) };
    this.idleCheck = connector.scheduler.idleCheck;
    this.retiresAt = connector.retirementTime();
    // A tunnel's socket is an ordinary stream, and cannot read into the shared buffer.
    this.streamed = connector.proxyFor(address) !== undefined;
    this.socket = connector.connect(address, PROTOCOLS, connected, this.streamed ? undefined : onread);
    this.socket.allowHalfOpen = true;
    this.socket.on('error', this.lose).on('end', () => this.onEndOfInput());
  }

  get idle(): boolean {
    return this.state === 'idle';
  }

  lend(borrower: Borrower): void {
    this.state = 'lent';
    this.borrower = borrower;
    if (!this.used) return;
    this.socket.ref();
    this.idleCheck.checkSoon(this);
  }

  onChecked(): void {
    const { borrower } = this;
    borrower?.request.context.runInAsyncScope(borrower.onReady, borrower);
  }

  /** Takes it back after a whole reply. */
  makeIdle(): void {
    this.state = 'idle';
    this.borrower = undefined;
    this.used = true;
    this.idleSinceRound = this.idleCheck.round;
    this.socket.unref();
    this.resume();
  }

  resume(): void {
    if (!this.paused || this.state === 'tunnel' || this.state === 'closed') return;
    this.paused = false;
    this.socket.resume();
  }

  close(): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.borrower = undefined;
    this.socket.destroy();
    this.onGone(this);
  }

  /** For a body that the target may refuse while it is being written. */
  readPastWriteResets(): void {
    catchWriteResets(this.socket, (error) => {
      this.writeReset ??= error;
      if (this.state === 'tunnel') this.socket.destroy();
      else if (this.socket.readableEnded) this.loseAfterReset();
    });
  }

  /** Gives the socket away as an ordinary stream, which starts with `first`. */
  intoTunnel(first: Buffer): Socket {
    this.state = 'tunnel';
    this.borrower = undefined;
    this.socket.pause().once('close', () => this.close());
    if (this.streamed) this.socket.off('data', this.onData).unshift(first);
    else if (first.length > 0) this.socket.push(first);
    return this.socket;
  }

  private read(length: number): boolean {
    const bytes = Buffer.allocUnsafe(length);
    readBuffer.copy(bytes, 0, 0, length);
    return this.state === 'tunnel' ? this.socket.push(bytes) : this.deliver(bytes);
  }

  private readonly onData = (bytes: Buffer): void => {
    if (!this.deliver(bytes)) this.socket.pause();
  };

  private deliver(bytes: Buffer): boolean {
    const { borrower } = this;
    if (!borrower) this.lose(protocolError('The target sent bytes unasked'));
    else if (!borrower.request.context.runInAsyncScope(borrower.onBytes, borrower, bytes)) this.paused = true;
    // TLS hands over what it has decrypted even after a pause, and Node does not start reading again by itself.
    else this.resume();
    return !this.paused;
  }

  /** Node reports a reset as an orderly end if a write met it first, or if it came with the last bytes. */
  private onEndOfInput(): void {
    const { borrower, socket } = this;
    if (!borrower?.mayEndHere) return this.lose();
    if (this.writeReset) return this.loseAfterReset();
    const halfClosed = (): void => borrower.request.context.run(() => borrower.onHalfClosed());
    if (socket.remoteAddress !== undefined) return halfClosed();
    // The connection is gone. An empty write fetches the kernel's reason.
    this.readPastWriteResets();
    socket.write(NO_BYTES, (error) => error || halfClosed());
  }

  /** EPIPE means that the target had closed in good order before it reset. */
  private loseAfterReset(): void {
    this.lose(errorCode(this.writeReset!) === 'EPIPE' ? undefined : this.writeReset);
  }

  private readonly lose = (error?: Error): void => {
    const { borrower } = this;
    if (this.state === 'tunnel') return;
    this.close();
    borrower?.request.context.run(() => borrower.onClosed(error));
  };
}
