// A copy starts only once the real request has passed its service's rate limit and authentication and gone to a
// target. It watches the body go by as the real request reads it, so it can neither take it nor hold it up.
import type { IncomingMessage } from 'node:http';
import { peerAddress, publicProtocol } from '../../core/http/client.js';
import { headerText, HOP_BY_HOP } from '../../core/http/headers.js';
import { hasBody, wasRead } from '../../core/http/request-body.js';
import { locate, type Middleware } from '../../core/http/request.js';
import { anySpellingOf } from '../../policies/auth/spellings.js';
import type { ServiceProxy } from '../../proxy/create-proxy.js';
import type { ServiceProxyOptions } from '../../proxy/options.js';
import { isUpgrade } from '../../proxy/entrances/upgrade/handle-upgrades.js';
import type { MirrorSettings } from './options.js';

/** How long a copy may last, so that endless replies cannot use up `maxInFlight` for good. */
const COPY_TIMEOUT = 30_000;
const NOT_COPIED = /^(content-length|expect|forwarded|x-real-ip|x-forwarded-.*)$/;

const awaitingAttempt = new WeakMap<IncomingMessage, () => void>();

function onAttempt(req: IncomingMessage): void {
  const admit = awaitingAttempt.get(req);
  if (awaitingAttempt.delete(req)) admit!();
}

export class Mirror {
  private inFlight = 0;
  private toBroker: boolean | undefined = undefined;

  /** `activeCopies` has every copy that is being sent, for a shutdown to end. */
  constructor(
    private readonly settings: MirrorSettings,
    private readonly proxy: ServiceProxy,
    private readonly service: Pick<ServiceProxyOptions, 'pathRewrite' | 'stripPrefix'>,
    private readonly activeCopies: Set<AbortController>,
  ) {}

  /** Returns a handler that passes requests to `serve`, and copies those that `real` forwards, less `withheld` headers. */
  around(real: ServiceProxy, serve: Middleware, withheld: readonly string[]): Middleware {
    const isWithheld = anySpellingOf(withheld);
    real.off('request', onAttempt).on('request', onAttempt);
    return (req, res) => {
      if (this.shouldCopy(req)) {
        const url = this.urlOfCopy(req);
        const method = req.method!;
        // Headers are copied at the first attempt, after authentication has removed those a client must not set.
        awaitingAttempt.set(req, () => this.admit(req, method, url, isWithheld, body));
        const body = hasBody(req.headers) ? this.watchBody(req, res) : undefined;
      }
      serve(req, res);
    };
  }

  /** A call from code has no mount prefix, so a service that keeps or rewrites it is given the whole path. */
  private urlOfCopy(req: IncomingMessage): string {
    const { prefix, path, query } = locate(req);
    const { pathRewrite = {}, stripPrefix } = this.service;
    const whole =
      stripPrefix === false ||
      typeof pathRewrite === 'function' ||
      Object.keys(pathRewrite).some((source) => new RegExp(source).test(prefix + path));
    return ((whole ? prefix + path : path) || '/') + query;
  }

  private shouldCopy(req: IncomingMessage): boolean {
    const { methods, sample, maxBodyBytes, maxInFlight } = this.settings;
    if (this.inFlight >= maxInFlight || !methods.includes(req.method!) || isUpgrade(req)) return false;
    if (hasBody(req.headers) && (wasRead(req) || Number(req.headers['content-length']) > maxBodyBytes))
      return false;
    return Math.random() < sample;
  }

  /** Resolves with nothing if the body is too large or breaks off. */
  private watchBody(req: IncomingMessage, res: NodeJS.EventEmitter): Promise<Buffer | undefined> {
    this.inFlight++;
    return new Promise<Buffer | undefined>((resolve) => {
      let chunks: Buffer[] | undefined = [];
      let size = 0;
      // Unlike `on`, this does not set the stream flowing.
      req.prependListener('data', (chunk: Buffer | string) => {
        size += chunk.length;
        if (size > this.settings.maxBodyBytes || typeof chunk === 'string') chunks = undefined;
        else chunks?.push(chunk);
      });
      const settle = (): void => {
        const whole = req.readableEnded || size === Number(req.headers['content-length']);
        resolve(whole && chunks ? Buffer.concat(chunks) : undefined);
        chunks = undefined;
      };
      req.once('end', settle);
      res.once('close', settle);
    }).finally(() => this.inFlight--);
  }

  private admit(
    req: IncomingMessage,
    method: string,
    url: string,
    isWithheld: (name: string) => boolean,
    body?: Promise<Buffer | undefined>,
  ): void {
    const headers = copyHeaders(req);
    for (const name in headers) if (isWithheld(name)) delete headers[name];
    if ((this.toBroker ??= this.proxy.status().broker !== undefined)) dropClientHeaders(headers, req);
    const send = (bytes?: Buffer): unknown =>
      setImmediate(() => void this.send(url, { method, headers, body: bytes, redirect: 'manual' }));
    if (body) void body.then((bytes) => bytes && send(bytes));
    else send();
  }

  private async send(url: string, init: RequestInit): Promise<void> {
    if (this.inFlight >= this.settings.maxInFlight) return;
    const control = new AbortController();
    const timer = setTimeout(() => control.abort(), COPY_TIMEOUT).unref();
    this.inFlight++;
    this.activeCopies.add(control);
    try {
      const response = await this.proxy.fetch(url, { ...init, signal: control.signal });
      await response.body?.pipeTo(new WritableStream(), { signal: control.signal });
    } catch {
      // The mirror's own metrics and events tell of its failures.
    } finally {
      clearTimeout(timer);
      this.inFlight--;
      this.activeCopies.delete(control);
    }
  }
}

/** A broker takes the headers of a call from code for the program's own, and would pass them all on. */
function dropClientHeaders(headers: Record<string, string>, req: IncomingMessage): void {
  const { clientHeaders, STANDARD_HEADERS } =
    require('../../upstream/transport/broker/headers.js') as typeof import('../../upstream/transport/broker/headers.js');
  for (const name of clientHeaders(req.headers, req.rawHeaders))
    if (!STANDARD_HEADERS.includes(name)) delete headers[name];
}

function copyHeaders(req: IncomingMessage): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const [name, value] of Object.entries(req.headers)) {
    if (value !== undefined && !HOP_BY_HOP.has(name) && !NOT_COPIED.test(name))
      headers[name] = headerText(value)!;
  }
  headers['x-forwarded-for'] = peerAddress(req);
  headers['x-forwarded-proto'] = publicProtocol(req, false);
  return headers;
}
