// The entrance for clients: a request and a response from node:http, Express or Connect.
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { socketOf } from '../../core/http/client.js';
import { asGatewayError, GatewayError } from '../../core/http/errors.js';
import { Exchange } from '../../core/http/exchange.js';
import { discard, isStream, takeArrivedBody, type Reply } from '../../core/http/reply.js';
import type { ProxyRequest } from '../../core/http/request.js';
import type { Upload } from '../../core/http/upload.js';
import { destroyResponse, destroyWhenSilent, writeReply } from '../../core/http/write-reply.js';
import { now } from '../../core/time/alarm.js';
import { isUpgrade } from './upgrade/handle-upgrades.js';
import { openTunnel } from './upgrade/tunnel.js';
import { shareShapes } from '../../core/node-internals/express-shapes.js';
import { adoptHttp2, streamOf } from '../../core/node-internals/http2-compat.js';
import { outlastReply } from './http2-upload.js';
import type { Endpoint } from '../variant.js';
import { Entrance } from './entrance.js';
import { Received } from '../../core/http/received.js';

const LARGE_BODY = 64 * 1024;

export function serve(service: Endpoint, req: ProxyRequest, res: ServerResponse): void {
  // serverless-http gives the response only a stub of its request. Express replaces it in the same way.
  if (res.req?.headers === undefined) Object.assign(res, { req });
  adoptHttp2(req, res);
  shareShapes(req, res);
  // The client may have left, or been answered, while earlier middleware was at work.
  if (socketOf(req)?.destroyed || res.destroyed) return;
  if (res.headersSent) destroyWhenSilent(res, service.pipeline.settings.timeout);
  else new HttpEntrance(service, req, res).start();
}

class HttpEntrance extends Entrance {
  private unwritable = false;
  /** An `error` listener has piped its own answer into the response, which sends nothing until later. */
  private piped = false;
  private reply: Reply | undefined = undefined;

  constructor(
    service: Endpoint,
    private readonly req: ProxyRequest,
    private readonly res: ServerResponse,
  ) {
    super(service, new Exchange(Received.fromNode(req), res, service.scheduler));
  }

  start(): void {
    const { exchange, req, res } = this;
    if (this.pipeline.settings.ws && isUpgrade(req)) exchange.upgrade = req.headers.upgrade;
    res.on('close', () => this.onClose());
    if (res.socket === null && socketOf(req)) closeWithSocket(req.socket, res);
    this.run(true);
  }

  /** A body that middleware has set flowing would lose data while it waited for a request hook to claim it. */
  protected mayWait(): boolean {
    return !this.req.readableFlowing || this.req.readableEnded;
  }

  protected deliver(reply: Reply): void {
    if (!this.mayBatch(reply) || isStream(takeArrivedBody(reply))) return this.write(reply);
    const { scheduler, context } = this.exchange;
    scheduler.replies.add(context, () => this.write(reply));
  }

  /**
   * Only a whole reply to a whole request waits, so that no fault in either can come between. An error does not wait,
   * since a late `error` listener could overtake it. HTTP/2 gathers its writes by itself.
   */
  private mayBatch(reply: Reply): boolean {
    const { req } = this;
    return !this.failed && !reply.tunnel && req.complete && req.httpVersionMajor === 1;
  }

  private write(reply: Reply): void {
    const { res } = this;
    const { settings } = this.pipeline;
    const { upload } = this.exchange;
    // An `error` listener, a rate limit's handler or a time-out middleware may have answered.
    if (res.headersSent || res.destroyed || this.piped) {
      this.status = res.headersSent || this.piped ? res.statusCode : 499;
      destroyWhenSilent(res, settings.timeout);
      return discard(reply);
    }
    this.reply = reply;
    try {
      if (reply.tunnel) {
        openTunnel(res, reply, reply.tunnel, settings.idleTimeout);
        this.endedAt = now();
      } else {
        // A streamed body has a clock of its own. A client that stops reading this one would hold it for ever.
        if (Buffer.isBuffer(reply.body) && reply.body.length > LARGE_BODY)
          destroyWhenSilent(res, settings.idleTimeout);
        if (upload) this.keepUpload(upload);
        writeReply(res, reply, this);
      }
    } catch (cause) {
      this.onUnwritable(reply, cause);
    }
  }

  private keepUpload(upload: Upload): void {
    const stream = streamOf(this.req);
    if (stream && !this.req.complete) outlastReply(stream, upload, () => this.onClose());
    else if (!stream && upload.retained) keepReading(this.req, upload);
  }

  protected override report(error: GatewayError): PromiseLike<unknown>[] | undefined {
    // A listener that writes too late raises an error on the response.
    this.res.on('error', () => {}).once('pipe', () => (this.piped = true));
    if (this.cors && !this.res.headersSent && this.hasErrorListener) this.presetCors();
    return super.report(error);
  }

  /** For an `error` listener that answers by itself. */
  private presetCors(): void {
    const { res } = this;
    for (const [name, value] of Object.entries(this.exchange.replyHeaders!)) {
      if (name.startsWith('access-control-')) res.setHeader(name, value);
      else if (name === 'vary') res.appendHeader(name, value);
    }
  }

  afterUpload(task: () => void): void {
    const { upload } = this.exchange;
    if (upload) upload.whenReleased(task);
    else task();
  }

  onBroken(error: Error): void {
    void this.report(asGatewayError(error, 'upstream_broken'));
  }

  protected destroy(): void {
    // After the response has ended, only the socket can stop an upload.
    if (this.status === 101 || this.exchange.upload?.retained) this.req.socket.destroy();
    else destroyResponse(this.res);
    // One that is queued behind another response would not close until that one has ended.
    if (this.res.socket !== null) return;
    if (this.reply) discard(this.reply);
    this.finish();
  }

  private onClose(): void {
    const { res } = this;
    if (this.status === 499 && res.headersSent) this.status = res.statusCode;
    this.finish();
  }

  /** Node refuses some headers that a target can send. */
  private onUnwritable(reply: Reply, cause: unknown): void {
    const { res } = this;
    discard(reply);
    if (res.headersSent || this.unwritable) return this.destroy();
    this.unwritable = true;
    for (const name of res.getHeaderNames()) if (name in reply.headers) res.removeHeader(name);
    res.statusMessage = '';
    this.onError(new GatewayError('upstream_broken', { cause }));
  }
}

/** Once the response has ended, Node takes a pause in the upload for an idle connection, and misses the client's leaving. */
function keepReading(req: ProxyRequest, upload: Upload): void {
  const { socket } = req;
  const onClose = (): unknown => req.complete || upload.discard();
  // While `timeout` has a listener, Node leaves the socket open.
  const stayOpen = (): void => {};
  socket.once('close', onClose);
  req.on('timeout', stayOpen);
  upload.whenReleased(() => {
    socket.off('close', onClose);
    req.off('timeout', stayOpen);
    // The timer may have run out meanwhile.
    if (socket.timeout) socket.setTimeout(socket.timeout);
  });
}

const queued = new WeakMap<Socket, Set<ServerResponse>>();

/** A response that waits behind another on its connection never hears that the connection has closed. */
function closeWithSocket(socket: Socket, res: ServerResponse): void {
  let waiting = queued.get(socket);
  if (!waiting) {
    const all = (waiting = new Set());
    queued.set(socket, all);
    socket.once('close', () => all.forEach((each) => each.emit('close')));
  }
  waiting.add(res);
  res.once('socket', () => waiting.delete(res));
}
