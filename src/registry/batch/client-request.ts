// The request of one call, as the client of the batch would have sent it.
import { IncomingMessage, type IncomingHttpHeaders } from 'node:http';
import { anySpellingOf, foldName } from '../../policies/auth/spellings.js';
import { dropNominatedHeaders, HOP_BY_HOP, lowerCaseNames } from '../../core/http/headers.js';
import type { Trust } from '../../core/http/client.js';
import { equipRequest } from '../../core/http/hook-arguments.js';
import { callUrl, splitUrl } from '../../core/http/path.js';
import type { ProxyRequest } from '../../core/http/request.js';
import type { Call } from './call-args.js';
import { quoted, scriptError } from './failure.js';
import { madeUpRequest } from '../../core/node-internals/made-up-request.js';

/** They are about the batch request itself, and would be wrong on its calls. */
const OF_ONE_REQUEST =
  /^(?:content-.*|if-.*|accept|accept-encoding|range|expect|idempotency-key|(?:repr-)?digest)$/;
/** The client's own wishes, which nothing relies on. A script may change them for one call. */
const PREFERENCES = new Set(['accept-language', 'cache-control', 'pragma', 'prefer']);
const NEVER_FROM_SCRIPT =
  /^(?:host|forwarded|x-forwarded-.*|x-real-ip|content-length|content-encoding|accept-encoding|expect)$/;
/** What routers and body parsers have noted of the batch request's own URL and body. */
const NOT_INHERITED =
  /^(?:_?body|rawBody|query|params|route|next|baseUrl|originalUrl|_parsed\w*Url|__onFinished)$/;

interface ExpressRequest {
  app?: { settings?: Record<string, ((text: string) => unknown) | undefined> };
  query?: unknown;
}

export class ClientRequests {
  private readonly headers: IncomingHttpHeaders;
  private readonly rawHeaders: string[];
  private readonly addedForHook = new Set<string | symbol>();
  private readonly isFixed: (name: string) => boolean;

  constructor(
    private readonly client: ProxyRequest,
    private readonly allowed: ReadonlySet<string> | undefined,
  ) {
    lowerCaseNames(client.headers);
    dropNominatedHeaders(client);
    const inherited = (name: string): boolean => !HOP_BY_HOP.has(name) && !OF_ONE_REQUEST.test(name);
    this.headers = Object.fromEntries(Object.entries(client.headers).filter(([name]) => inherited(name)));
    const raw = client.rawHeaders;
    this.rawHeaders = raw.filter((_, index) => inherited(raw[index - (index % 2)]!.toLowerCase()));
    // Middleware, or a proxy in front, may have set, checked or removed any of them.
    const present = [...Object.keys(this.headers), ...this.rawHeaders.filter((_, index) => index % 2 === 0)];
    this.isFixed = anySpellingOf([
      ...HOP_BY_HOP,
      ...present.filter((name) => !PREFERENCES.has(name.toLowerCase())),
    ]);
  }

  /** The batch request as a hook gets it. Calls do not inherit what this adds, since each has its own path and trust. */
  forHook(trust: Trust | undefined): ProxyRequest {
    const before = new Set(Reflect.ownKeys(this.client));
    equipRequest(this.client, trust);
    for (const key of Reflect.ownKeys(this.client)) if (!before.has(key)) this.addedForHook.add(key);
    return this.client;
  }

  async make({ method, path, headers: own, body, at }: Call): Promise<ProxyRequest> {
    const headers = { ...this.headers };
    const rawHeaders = [...this.rawHeaders];
    for (const [name, value] of Object.entries(own)) {
      if (this.isFixed(name) || NEVER_FROM_SCRIPT.test(foldName(name))) continue;
      if (this.allowed && !this.allowed.has(name) && name !== 'content-type')
        throw scriptError(`The header ${quoted(name)} is not allowed`, at);
      headers[name] = value;
      rawHeaders.push(name, value as string);
    }
    if (body) headers['content-length'] = String(body.bytes.length);
    const req = madeUpRequest(method, callUrl(path), headers, body?.bytes ?? null, this.client.socket);
    req.rawHeaders = rawHeaders;
    this.inherit(req);
    if (body) {
      // As after a body parser, so that a hook which checks or changes `req.body` holds for batches too.
      Object.assign(req, { body: body.value, _body: true });
      rawHeaders.push('content-length', headers['content-length']!);
      await new Promise((read) => req.on('end', read).resume());
    }
    return req;
  }

  /** Takes on what middleware has put on the batch request, and Express's methods and settings. */
  private inherit(req: ProxyRequest & ExpressRequest): void {
    const { client } = this;
    for (const key of Reflect.ownKeys(client)) {
      if (this.addedForHook.has(key)) continue;
      if (key in req || NOT_INHERITED.test(String(key))) continue;
      Object.defineProperty(req, key, Object.getOwnPropertyDescriptor(client, key)!);
    }
    if (client instanceof IncomingMessage)
      Object.setPrototypeOf(req, Object.getPrototypeOf(client) as object);
    const settings = req.app?.settings;
    if (!settings) return;
    Object.assign(req, { baseUrl: '', originalUrl: req.url, params: {} });
    // Express 5 has a getter.
    if (!('query' in req)) req.query = settings['query parser fn']?.(splitUrl(req.url!).query.slice(1)) ?? {};
  }
}
