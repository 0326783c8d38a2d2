// HTTP/1.1 on plain sockets. docs/architecture.md says why it is not on undici.
import type { Address } from '../../targets/address.js';
import type { Connector } from '../connector.js';
import type { CallListener, Origin, PendingCall, UpstreamRequest } from '../types.js';
import { Http1Call } from './call.js';
import { ConnectionPool } from './pool.js';

export class Http1Origin implements Origin {
  private readonly pool: ConnectionPool;

  constructor(
    readonly address: Address,
    readonly connector: Connector,
  ) {
    this.pool = new ConnectionPool(address, connector);
  }

  send(request: UpstreamRequest, listener: CallListener): PendingCall {
    const call = new Http1Call(request, listener, this.connector.settings.idleTimeout, this.pool);
    call.start();
    return call;
  }

  drain(): void {
    this.pool.drain();
  }
}
