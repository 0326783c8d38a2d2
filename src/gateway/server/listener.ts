// A port that clients use: TLS, limits, upgrades, and a drain that loses no request.
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { Server as NetServer, type AddressInfo, type Socket } from 'node:net';
import { Server as TlsServer, type TLSSocket } from 'node:tls';
import type { Middleware } from '../../core/http/request.js';
import { offerProtocols } from '../../core/node-internals/alpn.js';
import { handleUpgrades } from '../../proxy/entrances/upgrade/handle-upgrades.js';
import type { ListenerPlan } from '../plan/listeners.js';
import type { Refuse } from '../routing/unproxied.js';
import { bind, urlOf } from './bind.js';
import { declaresTooMuch, limitUndeclared, refuseBody } from './body-limit.js';
import { chooseByName, type ChooseContext } from './certificates.js';
import { Connections } from './connections.js';
import { Http2Clients } from './http2-clients.js';
import type { ListenSettings } from './options.js';
import { detectHttp2 } from './preface.js';
import { newTicketKeys, scheduleTicketRenewal } from './ticket-keys.js';
import { processScheduler } from '../../core/time/scheduler.js';

const SWEEP_INTERVAL = 500;
const DRAIN_INTERVAL = 200;

export class Listener {
  private readonly server: Server;
  private readonly connections = new Connections();
  private readonly http2: Http2Clients;
  /** Every socket, including those still in their TLS handshake. */
  private readonly sockets = new Set<Socket>();
  private settings!: ListenSettings;
  private chooseContext!: ChooseContext;
  private sweeper: NodeJS.Timeout | undefined;
  private ticketRenewal: NodeJS.Timeout | undefined;
  private sharedTicketKeys: Buffer | undefined;

  constructor(
    plan: ListenerPlan,
    private readonly handler: Middleware,
    private readonly refuse: Refuse,
  ) {
    const [certificate] = plan.certificates;
    const options = { connectionsCheckingInterval: SWEEP_INTERVAL };
    const server = (this.server = certificate
      ? (require('node:https') as typeof import('node:https')).createServer({
          ...options,
          ...certificate,
          handshakeTimeout: plan.headersTimeout,
          SNICallback: (name, done) => done(null, this.chooseContext(name)),
        })
      : createServer(options));
    this.shareWithHttp2(certificate !== undefined);
    this.limitConnections();
    server.on('request', this.onRequest);
    server.on('checkContinue', this.onCheckContinue);
    this.http2 = new Http2Clients(this.onRequest, this.onCheckContinue);
    handleUpgrades(server, this.onRequest);
    this.configure(plan);
  }

  /** Only while it listens. */
  get port(): number {
    return (this.server.address() as AddressInfo | null)?.port ?? this.settings.port;
  }

  configure(listen: ListenerPlan): void {
    const { server } = this;
    const [certificate] = listen.certificates;
    this.settings = listen;
    this.chooseContext = chooseByName(listen.certificates);
    if (certificate && server instanceof TlsServer)
      server.setSecureContext({ ...certificate, ticketKeys: this.sharedTicketKeys });
    if (server instanceof TlsServer) offerProtocols(server, listen.http2 ? ['h2', 'http/1.1'] : ['http/1.1']);
    this.http2.configure(listen);
    const requestTimeout = Math.ceil(listen.requestTimeout);
    Object.assign(server, {
      maxHeaderSize: listen.maxHeaderBytes,
      headersTimeout: Math.min(Math.ceil(listen.headersTimeout), requestTimeout || Infinity),
      requestTimeout,
      keepAliveTimeout: Math.ceil(listen.keepAliveTimeout),
    });
  }

  /** For keys that other processes use too. They hold until the next call, also through a reload. */
  shareTicketKeys(keys: Buffer): void {
    this.sharedTicketKeys = keys;
    if (this.server instanceof TlsServer) this.server.setTicketKeys(keys);
  }

  async listen(): Promise<string> {
    const { server } = this;
    const url = await bind(server, this.settings);
    if (server instanceof TlsServer)
      this.ticketRenewal = scheduleTicketRenewal(() => server.setTicketKeys(newTicketKeys()));
    this.startSweeping();
    return url;
  }

  /** In place of `listen`, where another process holds the port and its connections come through `accept`. */
  listenUnbound(): string {
    const { server, settings } = this;
    // On this event Node starts to enforce `headersTimeout` and `requestTimeout`.
    server.emit('listening');
    this.startSweeping();
    return urlOf(server, settings.host, settings.port);
  }

  accept(socket: Socket): void {
    // As on a socket that the server accepts itself.
    socket.allowHalfOpen = !(this.server instanceof TlsServer);
    this.server.emit('connection', socket);
  }

  /** Takes no more connections. Resolves when the last has ended, or when the time is up. */
  async drain(timeUp: Promise<void>): Promise<void> {
    if (!this.server.listening && this.sockets.size === 0) return;
    let ended: () => void;
    const empty = new Promise<void>((resolve) => (ended = resolve));
    // The HTTP server's own `close` would also cut connections that are between two requests.
    if (this.server.listening) NetServer.prototype.close.call(this.server, () => ended());
    const drain = (): void => {
      this.connections.drain();
      this.http2.drain();
    };
    drain();
    const timer = setInterval(
      () => (this.connections.size + this.http2.size > 0 ? drain() : ended()),
      DRAIN_INTERVAL,
    );
    await Promise.race([empty, timeUp]);
    clearInterval(timer);
  }

  destroy(): void {
    clearInterval(this.sweeper);
    clearInterval(this.ticketRenewal);
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private startSweeping(): void {
    this.sweeper = setInterval(() => {
      this.connections.sweep(this.settings.sendTimeout);
      this.http2.sweep();
    }, SWEEP_INTERVAL).unref();
  }

  /** `server.maxConnections` would miss the connections that come through `accept`. */
  private limitConnections(): void {
    const { server, sockets } = this;
    const listeners = server.listeners('connection') as ((socket: Socket) => void)[];
    server.removeAllListeners('connection').on('connection', (socket: Socket) => {
      if (!sockets.has(socket)) {
        if (sockets.size >= (this.settings.maxConnections || Infinity)) return void socket.destroy();
        sockets.add(socket.once('close', () => sockets.delete(socket)));
      }
      for (const listener of listeners) listener.call(server, socket);
    });
  }

  /** Steps in before Node's own listener, which gives every connection an HTTP/1.1 parser. */
  private shareWithHttp2(secure: boolean): void {
    const { server, connections } = this;
    const event = secure ? 'secureConnection' : 'connection';
    const nodeListeners = server.listeners(event) as ((socket: Socket) => void)[];
    const serve = (socket: Socket, http2: boolean): void => {
      if (!http2) return nodeListeners.forEach((listener) => listener.call(server, socket));
      connections.remove(socket);
      this.http2.accept(socket);
    };
    server.removeAllListeners(event).on(event, (socket: Socket) => {
      connections.add(socket);
      if (secure || !this.settings.http2) serve(socket, (socket as TLSSocket).alpnProtocol === 'h2');
      else detectHttp2(socket, this.settings.headersTimeout, (http2) => serve(socket, http2));
    });
  }

  private readonly onCheckContinue = (req: IncomingMessage, res: ServerResponse): void => {
    if (!declaresTooMuch(req, this.settings.maxBodyBytes)) res.writeContinue();
    this.onRequest(req, res);
  };

  private readonly onRequest = (req: IncomingMessage, res: ServerResponse): void => {
    const { maxBodyBytes } = this.settings;
    this.connections.serving(req.socket, res);
    if (declaresTooMuch(req, maxBodyBytes)) return refuseBody(req, res, this.refuse);
    if (maxBodyBytes > 0 && req.headers['transfer-encoding'] !== undefined)
      limitUndeclared(req, res, maxBodyBytes);
    // While the request is queued, its client may disconnect or exceed the body limit.
    processScheduler.pacing.pace(
      req.socket,
      () => req.socket.destroyed || res.headersSent || this.handler(req, res),
    );
  };
}
