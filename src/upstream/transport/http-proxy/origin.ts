// HTTP/1.1 through http-proxy-3 and `http.request`, where mocks, APM agents and a user's own agent can take part.
import http, { type ClientRequest, type IncomingMessage, type ServerResponse } from 'node:http';
import https from 'node:https';
import type { Duplex } from 'node:stream';
import { ProxyServer } from 'http-proxy-3';
import type { Address } from '../../targets/address.js';
import type { Connector } from '../connector.js';
import { ConnectionPool } from '../http1/pool.js';
import { TunnelStream } from '../outbound-proxy/tunnel.js';
import type { CallListener, Origin, PendingCall, UpstreamRequest } from '../types.js';
import { HttpProxyCall, type CallOrigin } from './call.js';
import type { HttpProxySettings } from './options.js';
import { NO_RESPONSE, type RequestView } from './request-view.js';

const callOf = (view: unknown): HttpProxyCall => (view as RequestView<HttpProxyCall>).call;

export class HttpProxyOrigin implements Origin, CallOrigin {
  readonly pool: ConnectionPool;
  readonly on: HttpProxySettings['on'];

  private readonly server: ProxyServer;
  /** The call whose `web()` is running, which is when Node hands its request to the agent. */
  private starting: HttpProxyCall | undefined = undefined;

  constructor(
    private readonly address: Address,
    private readonly connector: Connector,
    { agent, on }: HttpProxySettings,
  ) {
    const { secure, hostname, port, socketPath } = address;
    this.pool = new ConnectionPool(address, connector);
    this.on = on;
    this.server = new ProxyServer({
      target: { protocol: secure ? 'https:' : 'http:', host: hostname, hostname, port, socketPath },
      agent: agent ?? this.poolAgent(),
      // http-proxy-3 passes this on with each request, where it would override a mock's or an agent's default.
      secure: connector.settings.tls?.rejectUnauthorized ?? true,
      selfHandleResponse: true,
      toProxy: true,
      prependPath: false,
    });
    this.server.on('proxyRes', (proxyRes, view) => callOf(view).onResponse(proxyRes));
    if (on?.proxyReq)
      this.server.on('proxyReq', (proxyReq, view, _res, options, socket) =>
        callOf(view).onProxyReq(proxyReq, options, socket),
      );
  }

  send(request: UpstreamRequest, listener: CallListener): PendingCall {
    const call = new HttpProxyCall(request, listener, this.connector.settings.idleTimeout, this);
    call.start();
    return call;
  }

  web(view: RequestView<HttpProxyCall>, onError: (error: Error) => void): void {
    this.starting = view.call;
    try {
      this.server.web(view as unknown as IncomingMessage, NO_RESPONSE as unknown as ServerResponse, onError);
    } finally {
      this.starting = undefined;
    }
  }

  drain(): void {
    this.pool.drain();
  }

  /** An agent on the native client's pool, so that both transports have one set of rules for connections. */
  private poolAgent(): http.Agent {
    const { address, connector } = this;
    return Object.assign(new (address.secure ? https : http).Agent({ keepAlive: true }), {
      addRequest: (proxyReq: ClientRequest) => this.starting!.usePool(proxyReq),
      // nock and msw put an agent of their own in front, and call this for a request that they let through.
      createConnection: () =>
        !address.secure && connector.proxyFor(address)
          ? this.heldTunnel()
          : connector.connect(address, ['http/1.1'], () => {}),
    });
  }

  /** A mock reads and writes at once, which would mix with the CONNECT exchange on a plain socket. */
  private heldTunnel(): Duplex {
    const socket = this.connector.connect(this.address, ['http/1.1'], (error) => {
      if (error) return;
      stream.open();
      stream.emit('connect');
    });
    const stream = new TunnelStream(socket);
    socket.on('error', (error) => stream.destroy(error));
    return Object.assign(stream, { address: () => socket.address() });
  }
}
