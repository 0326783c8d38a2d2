// Opens sockets to targets. SNI never comes from the Host header, which a client can choose.
import net, { type OnReadOpts, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import tls, { type SecureContext } from 'node:tls';
import type { Address } from '../targets/address.js';
import { now } from '../../core/time/alarm.js';
import { BACKGROUND } from '../../core/time/context.js';
import type { TransportSettings } from './options.js';
import { chooseProxy } from './outbound-proxy/choose.js';
import { timeoutError } from './types.js';
import type { Scheduler } from '../../core/time/scheduler.js';

const tunnelModule = () =>
  require('./outbound-proxy/tunnel.js') as typeof import('./outbound-proxy/tunnel.js');

/** Emitted by a socket to an outbound proxy once it leads to the target. */
const TUNNEL_OPEN = 'tunnelOpen';
const KEEP_ALIVE_PROBE_DELAY = 60_000;
/** The share of `maxAge` that may be taken off, so that connections made together do not end together. */
const AGE_JITTER = 0.2;

export class Connector {
  private context: SecureContext | undefined;
  /** The latest TLS session with each target, which saves the next connection a full handshake. */
  private readonly sessions = new WeakMap<Address, Buffer>();
  private readonly proxies = new WeakMap<Address, Address | Error | undefined>();

  constructor(
    readonly settings: TransportSettings,
    readonly scheduler: Scheduler,
  ) {}

  /** When a connection that is made now is to take no more requests. */
  retirementTime(): number {
    const { maxAge } = this.settings.connections;
    return maxAge === 0 ? Infinity : now() + maxAge * (1 - Math.random() * AGE_JITTER);
  }

  /** The outbound proxy through which `connect` tunnels to this address. The environment is read once for each. */
  proxyFor(address: Address): Address | Error | undefined {
    const { outboundProxy } = this.settings;
    if (outboundProxy === undefined) return undefined;
    if (!this.proxies.has(address)) this.proxies.set(address, chooseProxy(outboundProxy, address));
    return this.proxies.get(address);
  }

  /**
   * `done` is called once, unless the caller destroys the socket first, and nothing may be written before it.
   * Give no `onread` for an address behind an outbound proxy. The socket belongs to no request's async context.
   */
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
    const proxy = this.proxyFor(address);
    const socket = proxy ? this.tunnel(proxy, address, protocols) : this.dial(address, protocols, onread);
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
      .once(address.secure ? 'secureConnect' : proxy ? TUNNEL_OPEN : 'connect', () => settle())
      .once('close', () => clearTimeout(timer))
      .on('error', settle);
  }

  private dial(address: Address, protocols: string[], onread?: OnReadOpts): Socket {
    const { secure, socketPath, hostname: host, port } = address;
    if (secure) return this.connectSecurely(address, protocols, onread);
    return socketPath ? net.connect({ path: socketPath, onread }) : net.connect({ host, port, onread });
  }

  private tunnel(proxy: Address | Error, address: Address, protocols: string[]): Socket {
    if (proxy instanceof Error) return new net.Socket().destroy(proxy);
    const { requestTunnel, TunnelStream } = tunnelModule();
    const { hostname: host, port } = proxy;
    // The `tls` option is for targets: a proxy is not shown the client certificate.
    const carrier = proxy.secure
      ? tls.connect({ host, port, servername: net.isIP(host) ? undefined : host })
      : net.connect({ host, port });
    const stream = address.secure ? new TunnelStream(carrier) : undefined;
    const socket = stream ? this.connectSecurely(address, protocols, undefined, stream) : carrier;
    if (stream) {
      carrier.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_PROBE_DELAY);
      carrier.on('error', (error: Error) => socket.destroy(error));
      socket.once('close', () => carrier.destroy());
      // Only the carrier has a handle that keeps the process alive.
      socket.ref = () => (carrier.ref(), socket);
      socket.unref = () => (carrier.unref(), socket);
    }
    carrier.once(proxy.secure ? 'secureConnect' : 'connect', () =>
      requestTunnel(carrier, proxy, address, (error) => {
        if (error) socket.destroy(error);
        else if (stream) stream.open();
        else socket.emit(TUNNEL_OPEN);
      }),
    );
    return socket;
  }

  private connectSecurely(address: Address, protocols: string[], onread?: OnReadOpts, over?: Duplex): Socket {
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
      socket: over,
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
