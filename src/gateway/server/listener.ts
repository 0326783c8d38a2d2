// A port that clients use: TLS, limits, upgrades, and a drain that loses no request.
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { Server as NetServer, type AddressInfo, type Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import type { Middleware } from '../../core/http/request.js';
import { handleUpgrades } from '../../proxy/entrances/upgrade/handle-upgrades.js';
import type { ListenerPlan } from '../plan/listeners.js';
import type { Refuse } from '../routing/unproxied.js';
import { bind } from './bind.js';
import { declaresTooMuch, limitChunks, refuseBody } from './body-limit.js';
import { chooseByName, type ChooseContext } from './certificates.js';
import { Connections } from './connections.js';
import type { ListenSettings } from './options.js';
import { processScheduler } from '../../core/time/scheduler.js';

const SWEEP_INTERVAL = 500;
const DRAIN_INTERVAL = 200;

export class Listener {
  private readonly server: Server;
  private readonly connections = new Connections();
  /** Every socket, including those still in their TLS handshake. */
  private readonly sockets = new Set<Socket>();
  private settings!: ListenSettings;
  private chooseContext!: ChooseContext;
  private sweeper: NodeJS.Timeout | undefined;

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
    server.on('connection', (socket: Socket) => {
      if (!this.sockets.has(socket))
        this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
    });
    server.on(certificate ? 'secureConnection' : 'connection', (socket: Socket) =>
      this.connections.add(socket),
    );
    server.on('request', this.onRequest);
    server.on('checkContinue', (req, res) => {
      if (!declaresTooMuch(req, this.settings.maxBodyBytes)) res.writeContinue();
      this.onRequest(req, res);
    });
    handleUpgrades(server, this.onRequest);
    this.configure(plan);
  }

  /** Only while it listens. */
  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  configure(listen: ListenerPlan): void {
    const { server } = this;
    const [certificate] = listen.certificates;
    this.settings = listen;
    this.chooseContext = chooseByName(listen.certificates);
    if (certificate && server instanceof TlsServer) server.setSecureContext(certificate);
    const requestTimeout = Math.ceil(listen.requestTimeout);
    Object.assign(server, {
      maxHeaderSize: listen.maxHeaderBytes,
      maxConnections: listen.maxConnections || Infinity,
      headersTimeout: Math.min(Math.ceil(listen.headersTimeout), requestTimeout || Infinity),
      requestTimeout,
      keepAliveTimeout: Math.ceil(listen.keepAliveTimeout),
    });
  }

  async listen(): Promise<string> {
    const url = await bind(this.server, this.settings);
    this.sweeper = setInterval(
      () => this.connections.sweep(this.settings.sendTimeout),
      SWEEP_INTERVAL,
    ).unref();
    return url;
  }

  /** Takes no more connections. Resolves when the last has ended, or when the time is up. */
  async drain(timeUp: Promise<void>): Promise<void> {
    if (!this.server.listening) return;
    let ended: () => void;
    const empty = new Promise<void>((resolve) => (ended = resolve));
    // The HTTP server's own `close` would also cut connections that are between two requests.
    NetServer.prototype.close.call(this.server, () => ended());
    this.connections.drain();
    const timer = setInterval(
      () => (this.connections.size > 0 ? this.connections.drain() : ended()),
      DRAIN_INTERVAL,
    );
    await Promise.race([empty, timeUp]);
    clearInterval(timer);
  }

  destroy(): void {
    clearInterval(this.sweeper);
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private readonly onRequest = (req: IncomingMessage, res: ServerResponse): void => {
    const { maxBodyBytes } = this.settings;
    this.connections.serving(req.socket, res);
    if (declaresTooMuch(req, maxBodyBytes)) return refuseBody(req, res, this.refuse);
    if (maxBodyBytes > 0 && req.headers['transfer-encoding'] !== undefined)
      limitChunks(req, res, maxBodyBytes);
    // While the request is queued, its client may disconnect or exceed the body limit.
    processScheduler.pacing.pace(
      req.socket,
      () => req.socket.destroyed || res.headersSent || this.handler(req, res),
    );
  };
}
