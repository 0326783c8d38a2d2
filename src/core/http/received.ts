// The request as an entrance received it. The pipeline reads this, so it runs the same with or without a Node request.
import type { IncomingHttpHeaders } from 'node:http';
import type { Socket } from 'node:net';
import { hasBody, requestBody, type RequestBody } from './request-body.js';
import { locate, type MountedTarget, type ProxyRequest } from './request.js';
import type { Trust } from './client.js';
import { equipRequest, type HookRequest } from './hook-arguments.js';

/** What an entrance knows of a request. The requests of node:http and node:http2 have this shape, and need no copy. */
export interface RequestHead {
  readonly method?: string | undefined;
  readonly url?: string | undefined;
  /** A router's mount prefix, and the URL before it was cut off. */
  readonly baseUrl?: string | undefined;
  readonly originalUrl?: string | undefined;
  readonly headers: IncomingHttpHeaders;
  /** Names and values in turn, as the client sent them. */
  readonly rawHeaders: string[];
  readonly httpVersion: string;
  /** The client's connection, which gives its address and protocol. A call from code has none. */
  readonly socket: (Socket & { encrypted?: boolean }) | null;
}

/** It reads through to the head and keeps no copy, because a hook may assign to `req.headers` or `req.url`. */
export class Received implements RequestHead {
  /** Whose forwarded headers the view's `ip` goes by. */
  trust: Trust | undefined = undefined;
  private equipped: HookRequest | undefined = undefined;

  private constructor(
    private head: RequestHead,
    private source: ProxyRequest | (() => ProxyRequest),
  ) {}

  static fromNode(req: ProxyRequest): Received {
    return new Received(req, req);
  }

  /** The headers must announce any body. `makeView` is called at most once: for a hook, a listener or that body. */
  static fromData(head: RequestHead, makeView: () => ProxyRequest): Received {
    return new Received(head, makeView);
  }

  get method(): string {
    return this.head.method ?? 'GET';
  }

  /** With the mount prefix and the query. */
  get originalUrl(): string {
    return this.head.originalUrl ?? this.head.url ?? '/';
  }

  get headers(): IncomingHttpHeaders {
    return this.head.headers;
  }

  get rawHeaders(): string[] {
    return this.head.rawHeaders;
  }

  get httpVersion(): string {
    return this.head.httpVersion;
  }

  get socket(): RequestHead['socket'] {
    return this.head.socket;
  }

  /** The Node-shaped request that users' hooks and listeners get. */
  get view(): HookRequest {
    return (this.equipped ??= equipRequest(this.request, this.trust));
  }

  private get request(): ProxyRequest {
    if (typeof this.source === 'function') this.head = this.source = this.source();
    return this.source;
  }

  /** The view, if there is one yet. */
  get existingView(): ProxyRequest | undefined {
    return typeof this.source === 'function' ? undefined : this.source;
  }

  /** The stream that carries the body. No view is made for a request that has no body. */
  get bodySource(): ProxyRequest | undefined {
    return this.existingView ?? (hasBody(this.headers) ? this.request : undefined);
  }

  locate(): MountedTarget {
    return locate(this.head);
  }

  openBody(): RequestBody {
    const source = this.bodySource;
    return source ? requestBody(source, source.headers) : null;
  }
}
