import type { Address } from '../targets/address.js';
import type { TargetPool } from '../targets/pool.js';
import type { Target } from '../targets/target.js';
import { Connector } from './connector.js';
import type { TransportSettings } from './options.js';
import { openOrigin } from './schemes.js';
import type { CallListener, Origin, PendingCall, UpstreamRequest } from './types.js';
import type { Scheduler } from '../../core/time/scheduler.js';

const proxiedModule = () =>
  require('./outbound-proxy/origin.js') as typeof import('./outbound-proxy/origin.js');

/** A service's connections. A target has none until it is used, and loses them when it is removed. */
export class Transport {
  private readonly origins = new Map<Target, Origin>();
  private readonly connector: Connector;
  private readonly unwatch: () => void;
  private proxyConnector: Connector | undefined = undefined;
  private closed = false;

  constructor(
    pool: TargetPool,
    settings: TransportSettings,
    readonly scheduler: Scheduler,
  ) {
    this.connector = new Connector(settings, scheduler);
    this.unwatch = pool.watch({ removed: (target) => this.drop(target) });
  }

  /** The listener may be called with a failure before this returns. */
  send(target: Target, request: UpstreamRequest, listener: CallListener): PendingCall {
    if (!this.connector.settings.connections.keepAlive) request.close = true;
    return this.originOf(target).send(request, listener);
  }

  originOf(target: Target): Origin {
    return this.origins.get(target) ?? this.open(target);
  }

  /** Lets go of a target that is not in the service's pool. */
  release(target: Target): void {
    target.removed = true;
    this.drop(target);
  }

  /** Requests that began before may still send, each on a connection that closes after it. */
  close(): void {
    this.closed = true;
    this.unwatch();
    for (const target of this.origins.keys()) this.drop(target);
  }

  private open(target: Target): Origin {
    const origin = this.reach(target.address);
    if (this.closed || target.removed) origin.drain();
    else this.origins.set(target, origin);
    return origin;
  }

  private reach(address: Address): Origin {
    const { connector } = this;
    const { httpProxy } = connector.settings;
    // A user's agent knows nothing of the socket, and would dial localhost.
    if (address.socketPath !== undefined && httpProxy?.agent) {
      const settings = { ...connector.settings, httpProxy: { ...httpProxy, agent: undefined } };
      return openOrigin(address, new Connector(settings, this.scheduler));
    }
    const origin = openOrigin(address, connector);
    const proxy = connector.proxyFor(address);
    // HTTP/2 passes a proxy only in a tunnel.
    if (!proxy || proxy instanceof Error || address.secure || connector.settings.http2 === 'always')
      return origin;
    const direct = { ...connector.settings, outboundProxy: undefined, tls: undefined, http2: false };
    const toProxy = openOrigin(proxy, (this.proxyConnector ??= new Connector(direct, this.scheduler)));
    return new (proxiedModule().ProxiedOrigin)(address, proxy, toProxy, origin);
  }

  private drop(target: Target): void {
    this.origins.get(target)?.drain();
    this.origins.delete(target);
  }
}
