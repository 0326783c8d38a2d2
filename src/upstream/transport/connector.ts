// Opens sockets to targets. SNI never comes from the Host header, which a client can choose.
import net, { type OnReadOpts, type Socket } from 'node:net';
import tls, { type SecureContext } from 'node:tls';
import type { Address } from '../targets/address.js';
import { now } from '../../core/time/alarm.js';
import { BACKGROUND } from '../../core/time/context.js';
import type { TransportSettings } from './options.js';
import { timeoutError } from './types.js';
import type { Scheduler } from '../../core/time/scheduler.js';

const KEEP_ALIVE_PROBE_DELAY = 60_000;
/** The share of `maxAge` that may be taken off, so that connections made together do not end together. */
const AGE_JITTER = 0.2;

export class Connector {
  private context: SecureContext | undefined;
  /** The latest TLS session with each target, which saves the next connection a full handshake. */
  private readonly sessions = new WeakMap<Address, Buffer>();

  constructor(
    readonly settings: TransportSettings,
    readonly scheduler: Scheduler,
  ) {}

  /** When a connection that is made now is to take no more requests. */
  retirementTime(): number {
    const { maxAge } = this.settings.connections;
    return maxAge === 0 ? Infinity : now() + maxAge * (1 - Math.random() * AGE_JITTER);
  }

  /** `done` is called once, unless the caller destroys the socket first. The socket has no request's async context. */
  connect(address: Address, protocols: string[], done: (error?: Error) => void, onread?: OnReadOpts): Socket {
    return BACKGROUND.run(() => this.open(address, protocols, done, onread));
  }

  private open(
    address: Address,
    protocols: string[],
    done: (error?: Error) => void,
    onread?: OnReadOpts,
  ): Socket {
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

  private connectSecurely(address: Address, protocols: string[], onread?: OnReadOpts): Socket {
    const { hostname, port } = address;
    const {
      ca,
      cert,
      key,
      servername = net.isIP(hostname) ? undefined : hostname,
      rejectUnauthorized = true,
    } = this.settings.tls ?? {};
    const secureContext = (this.context ??= tls.createSecureContext({ ca, cert, key }));
    const socket = tls.connect({
      host: hostname,
      port,
      servername,
      rejectUnauthorized,
      secureContext,
      ALPNProtocols: protocols,
      session: this.sessions.get(address),
      ...{ onread },
    });
    // Node does not check the name again on resuming, so only a session whose check has passed may be kept.
    return socket
      .on(
        'session',
        (session) => (socket.authorized || !rejectUnauthorized) && this.sessions.set(address, session),
      )
      .on('error', () => this.sessions.delete(address));
  }
}
