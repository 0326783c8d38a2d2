import type { IncomingHttpHeaders } from 'node:http';
import type { BrokerRequest } from './broker-request.js';
import type { Trust } from './client.js';
import type { RequestBody } from './request-body.js';
import type { MountedTarget } from './request.js';

/** The part of an exchange that says what to send. Policies change it, and a fork inherits every field declared here. */
export class Outbound {
  method: string;
  /** The mount prefix. The whole path is `prefix + path`. */
  prefix: string;
  path: string;
  query: string;
  /** `path` before any hook changed it. */
  receivedPath: string;
  /** What `pathRewrite` made of the path, if it matched. */
  rewrittenPath: string | undefined = undefined;
  /** The same for the path in a WebDAV `Destination`. */
  rewrittenDestination: string | undefined = undefined;
  /** The `X-Forwarded-Prefix` that `forwardPrefix` chose. */
  forwardedPrefix: string | undefined = undefined;
  headers: IncomingHttpHeaders;
  /** A Host header that a hook chose. */
  host: string | undefined = undefined;
  /** The target that `router` chose. `key` stands for its whole URL, and gives no credentials away. */
  routed: { readonly url: string; readonly key: string } | undefined = undefined;
  /** Keeps its cache entries apart from those of the service's other routes. */
  partition = '';
  body: RequestBody = null;
  /** Set when the targets are brokers. */
  message: BrokerRequest | undefined = undefined;
  /** Whom the client's verified token names. */
  subject: string | undefined = undefined;
  /** When that token expires, in milliseconds since the epoch. */
  tokenExpiresAt: number | undefined = undefined;
  trust: Trust | undefined = undefined;
  timeout = 0;
  requestId: string | undefined = undefined;

  constructor(method: string, { prefix, path, query }: MountedTarget, headers: IncomingHttpHeaders) {
    this.method = method;
    this.prefix = prefix;
    this.path = this.receivedPath = path;
    this.query = query;
    this.headers = headers;
  }
}

const FIELDS = Object.keys(new Outbound('GET', { prefix: '', path: '', query: '' }, {}));

/** The copy gets its own headers object, so that a change to one does not show in the other. */
export function copyOutbound(from: Outbound, to: Outbound): void {
  for (const field of FIELDS) Reflect.set(to, field, Reflect.get(from, field));
  to.headers = { ...from.headers };
}
