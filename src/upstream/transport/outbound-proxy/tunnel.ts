// A CONNECT tunnel through an outbound proxy (RFC 9110, section 9.3.6).
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { authority, type Address } from '../../targets/address.js';
import { codedError, protocolError } from '../types.js';

const MAX_HEAD_BYTES = 16 * 1024;
const STATUS_LINE = /^HTTP\/1\.[01] (\d{3})[ \r]/;

/** No error quotes the proxy's answer, which may repeat the credentials. */
export function requestTunnel(
  socket: Socket,
  proxy: Address,
  target: Address,
  done: (error?: Error) => void,
): void {
  let head = '';
  const finish = (error?: Error): void => {
    socket.off('readable', read).off('end', ended);
    done(error);
  };
  const ended = (): void => finish(protocolError('The outbound proxy closed without answering CONNECT'));
  const read = (): void => {
    for (let chunk: Buffer | null; (chunk = socket.read() as Buffer | null);)
      head += chunk.toString('latin1');
    const end = head.indexOf('\r\n\r\n');
    if (end < 0 && head.length <= MAX_HEAD_BYTES) return;
    const status = end < 0 ? undefined : STATUS_LINE.exec(head)?.[1];
    if (status !== undefined && !status.startsWith('2'))
      return finish(codedError('ECONNREFUSED', `The outbound proxy refused CONNECT with status ${status}`));
    // In HTTP and TLS the client speaks first, so bytes after the head cannot be the target's.
    const valid = status !== undefined && end + 4 === head.length;
    finish(valid ? undefined : protocolError("The outbound proxy's answer to CONNECT is not valid"));
  };
  const to = authority(target.hostname, target.port);
  const credentials = proxy.authorization ? `Proxy-Authorization: ${proxy.authorization}\r\n` : '';
  socket.on('readable', read).on('end', ended);
  socket.write(`CONNECT ${to} HTTP/1.1\r\nHost: ${to}\r\n${credentials}\r\n`);
}

type Callback = (error?: Error | null) => void;

/** What TLS runs over. TLS starts to write at once, so this holds its first bytes back until the tunnel is open. */
export class TunnelStream extends Duplex {
  private held: (() => void) | undefined = undefined;
  private opened = false;

  constructor(private readonly socket: Socket) {
    super();
  }

  open(): void {
    const { socket } = this;
    this.opened = true;
    socket.on('data', (chunk) => this.push(chunk) || socket.pause()).on('end', () => this.push(null));
    this.held?.();
  }

  override _read(): void {
    if (this.opened) this.socket.resume();
  }

  override _write(chunk: Buffer, _encoding: string, callback: Callback): void {
    if (this.opened) this.socket.write(chunk, callback);
    else this.held = () => this.socket.write(chunk, callback);
  }

  override _final(callback: Callback): void {
    this.socket.end(callback);
  }

  override _destroy(error: Error | null, callback: Callback): void {
    this.socket.destroy();
    callback(error);
  }
}
