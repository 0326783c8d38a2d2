import type { z } from 'zod';
import type { IncomingHttpHeaders } from 'node:http';
import type { ProxyRequest } from '../../core/http/request.js';
import { block, callback, integer } from '../../core/options/fields.js';
import type { Called, RequestHook, ParsedBody } from '../../core/http/hook-arguments.js';

export interface RequestChanges {
  headers?: IncomingHttpHeaders;
  url?: string;
  method?: string;
  body?: unknown;
}

export interface ResponseHead {
  status: number;
  /** Names are in lower case. */
  headers: Record<string, string | string[] | number | undefined>;
}

/** Annotate `Body` with what the service sends: parsed JSON, a string for text, else a Buffer. */
export interface ProxyResponse<Body = unknown> extends ResponseHead {
  body: Body;
}

type Changed<Value> = Value | void | Promise<Value | void>;

/** Each hook may be async, and may change its argument or return a new one. */
export interface TransformOptions {
  /** Runs once per request, before any attempt. */
  request?: RequestHook<[req: ProxyRequest], Changed<RequestChanges>>;
  /** Gets the whole body, decoded. Event streams, HEAD, 204, 206 and 304 skip it. */
  response?: RequestHook<
    [res: ProxyResponse<ParsedBody>, req: ProxyRequest],
    Changed<Partial<ProxyResponse>>
  >;
  /** Runs after `response`, on every reply from a target or the cache. The body keeps streaming. */
  responseHeaders?: RequestHook<[res: ResponseHead, req: ProxyRequest], Changed<Partial<ResponseHead>>>;
  /** The largest body, decoded, that `response` is given. A larger one is a 502. Default 10 MiB. */
  maxBodyBytes?: number;
}

export type Hooks = { [Name in keyof TransformOptions]-?: Called<NonNullable<TransformOptions[Name]>> };

export const transformOptions = block({
  request: callback<Hooks['request']>().optional(),
  response: callback<Hooks['response']>().optional(),
  responseHeaders: callback<Hooks['responseHeaders']>().optional(),
  maxBodyBytes: integer(1, 2 ** 31).default(10 * 1024 * 1024),
}).optional();

export type TransformSettings = NonNullable<z.output<typeof transformOptions>>;
