import type { IncomingMessage, ServerResponse } from 'node:http';
import { splitUrl, type RequestTarget } from './path.js';

/** Node's request, with what Express or a body parser may have added. */
export interface ProxyRequest extends IncomingMessage {
  body?: unknown;
  baseUrl?: string;
  originalUrl?: string;
}

export type NextFunction = (error?: unknown) => void;

/** Mountable in Express or Connect, and a request listener for node:http. */
export type Middleware = (req: IncomingMessage, res: ServerResponse, next?: NextFunction) => void;

export interface MountedTarget extends RequestTarget {
  /** Where the proxy is mounted; empty at the root. */
  prefix: string;
}

/** Splits the URL into the mount prefix and the rest, as the client sent them. */
export function locate(req: {
  [Key in 'url' | 'baseUrl' | 'originalUrl']?: string | undefined;
}): MountedTarget {
  const url = req.url ?? '/';
  const { originalUrl = url } = req;
  const { path, query } = splitUrl(url);
  const prefix = req.baseUrl ?? (originalUrl === url ? '' : strippedPrefix(splitUrl(originalUrl).path, path));
  // A router turns the bare prefix into "/", a slash that the client did not send.
  const bare = path === '/' && prefix !== '' && splitUrl(originalUrl).path === prefix;
  return { prefix, path: bare ? '' : path, query };
}

/** Connect keeps no `baseUrl`, so the prefix is whatever it cut from the front. */
function strippedPrefix(original: string, path: string): string {
  if (original.endsWith(path)) return original.slice(0, original.length - path.length);
  return path === '/' ? original : '';
}

/** Moves `segments` from the front of the path into the mount prefix, as a router does before a handler. */
export function descend(req: ProxyRequest, { prefix, path, query }: MountedTarget, segments: string): void {
  req.originalUrl ??= req.url;
  req.baseUrl = prefix + segments;
  req.url = (path.slice(segments.length) || '/') + query;
}

/** Adapters such as koa-connect take a handler with fewer than three parameters to have finished when it returns. */
export function answersLater<Fn extends Middleware>(handler: Fn): Fn {
  return Object.defineProperty(handler, 'length', { value: 3 });
}
