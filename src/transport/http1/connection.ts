// One socket to a target, lent to one call at a time.
import type { Socket } from 'node:net';
import type { Address } from '../../targets/address.js';
import type { Connector } from '../connector.js';
import { protocolError } from '../types.js';
import { checkSoon, currentRound, type Rested } from './idle-check.js';

const PROTOCOLS = ['http/1.1'];

/** Every socket reads into this, which saves Node's allocation of 64 KB and its stream's work for each read. */
const readBuffer = Buffer.allocUnsafeSlow(64 * 1024);

export interface Borrower {
  /** The request can be written now. */
  onReady(): void;
  /** The bytes are the borrower's to keep. Returns false to pause. */
  onBytes(bytes: Buffer): boolean;
  /** Without an error, the target closed in good order. */
  onClosed(error: Error | undefined): void;
}

export class Connection implements Rested {
  readonly socket: Socket;
  /** Whether it has carried a reply. */
  used = false;
  /** Until when the target can be trusted not to close it. */
  safeUntil = 0;
  expiresAt = 0;
  restedInRound = 0;

  private borrower: Borrower | undefined = undefined;
  private state: 'open' | 'tunnel' | 'closed' = 'open';
  private paused = false;

  constructor(
    address: Address,
    connector: Connector,
    private readonly onLostWhileIdle: (connection: Connection) => void,
  ) {
    const connected = (error?: Error): void => (error ? this.lose(error) : this.borrower?.onReady());
    const onread = { buffer: readBuffer, callback: (length: number) => this.read(length) };
    this.socket = connector.connect(address, PROTOCOLS, connected, onread);
    this.socket.on('error', this.lose).on('end', this.lose);
  }

  lend(borrower: Borrower): void {
    this.borrower = borrower;
    if (!this.used) return;
    this.socket.ref();
    checkSoon(this);
  }

  onChecked(): void {
    this.borrower?.onReady();
  }

  /** Takes it back after a whole reply. */
  rest(): void {
    this.borrower = undefined;
    this.used = true;
    this.restedInRound = currentRound();
    this.socket.unref();
    this.resume();
  }

  resume(): void {
    if (!this.paused || this.state !== 'open') return;
    this.paused = false;
    this.socket.resume();
  }

  close(): void {
    this.state = 'closed';
    this.borrower = undefined;
    this.socket.destroy();
  }

  /** Gives the socket away as an ordinary stream, which starts with `first`. */
  intoTunnel(first: Buffer): Socket {
    this.state = 'tunnel';
    this.borrower = undefined;
    this.socket.pause();
    if (first.length > 0) this.socket.push(first);
    return this.socket;
  }

  private read(length: number): boolean {
    const bytes = Buffer.allocUnsafe(length);
    readBuffer.copy(bytes, 0, 0, length);
    if (this.state === 'tunnel') return this.socket.push(bytes);
    if (!this.borrower) this.lose(protocolError('The target sent bytes unasked'));
    else if (!this.borrower.onBytes(bytes)) this.paused = true;
    // TLS hands over what it has decrypted even after a pause, and Node does not start reading again by itself.
    else this.resume();
    return !this.paused;
  }

  private readonly lose = (error?: Error): void => {
    const { state, borrower } = this;
    if (state !== 'open') return;
    this.close();
    if (borrower) borrower.onClosed(error);
    else this.onLostWhileIdle(this);
  };
}
