// Opens sockets to targets. SNI never comes from the Host header, which a client can choose.
import net, { type OnReadOpts, type Socket } from 'node:net';
import tls, { type SecureContext } from 'node:tls';
import type { Address } from '../targets/address.js';
import type { TransportSettings } from './options.js';
import { timeoutError } from './types.js';

const KEEP_ALIVE_PROBE_DELAY = 60_000;

export class Connector {
  private context: SecureContext | undefined;

  constructor(readonly settings: TransportSettings) {}

  /** `done` is called once, unless the caller destroys the socket first. */
  connect(address: Address, protocols: string[], done: (error?: Error) => void, onread?: OnReadOpts): Socket {
    const { connectTimeout, background } = this.settings;
    const socket = address.secure
      ? this.connectSecurely(address, protocols, onread)
      : net.connect({ host: address.hostname, port: address.port, onread });
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_PROBE_DELAY);
    if (background) socket.unref().ref = () => socket;

    let settled = false;
    const settle = (error?: Error): void => {
      clearTimeout(timer);
      if (settled) return;
      settled = true;
      done(error);
    };
    // The immediate lets a connection that was made during a stall of the event loop be seen first.
    const expire = (): unknown =>
      settled || socket.destroy(timeoutError(`No connection within ${connectTimeout} ms`));
    const timer = setTimeout(() => setImmediate(expire), connectTimeout).unref();
    return socket
      .once(address.secure ? 'secureConnect' : 'connect', () => settle())
      .once('close', () => clearTimeout(timer))
      .on('error', settle);
  }

  private connectSecurely({ hostname, port }: Address, protocols: string[], onread?: OnReadOpts): Socket {
    const {
      ca,
      cert,
      key,
      servername = net.isIP(hostname) ? undefined : hostname,
      rejectUnauthorized = true,
    } = this.settings.tls ?? {};
    const secureContext = (this.context ??= tls.createSecureContext({ ca, cert, key }));
    return tls.connect({
      host: hostname,
      port,
      servername,
      rejectUnauthorized,
      secureContext,
      ALPNProtocols: protocols,
      ...{ onread },
    });
  }
}
