// Hooks are usually written for Express. Other hosts' requests and responses get the members that such hooks use most.
import type { ServerResponse } from 'node:http';
import { parse } from 'node:querystring';
import { clientAddress, type Trust } from './client.js';
import { splitUrl } from './path.js';
import type { ProxyRequest } from './request.js';

/** Only the user knows its shape, and `unknown` would make every hook start with a cast. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type ParsedBody = any;

/** The request that hooks and listeners get. Where the host has a member of its own, that one is kept. */
export interface HookRequest extends ProxyRequest {
  body?: ParsedBody;
  /** Below the mount, without the query. */
  readonly path: string;
  readonly query: Record<string, string | string[] | undefined>;
  /** A call from code has none. */
  readonly ip: string | undefined;
}

/** The response that a rate limit's handler and an `error` listener get. */
export interface HookResponse extends ServerResponse {
  status(code: number): this;
  json(value: unknown): this;
  /** Text or bytes as they are, and anything else as JSON. */
  send(body?: unknown): this;
}

type Equipped<Arg> = Arg extends ServerResponse ? HookResponse : Arg extends ProxyRequest ? HookRequest : Arg;
type AllEquipped<Args extends unknown[]> = { [Index in keyof Args]: Equipped<Args[Index]> };

/**
 * A function that is given a request. Parameters without annotations take their types from the first member. The second
 * accepts any annotation that extends Node's types, such as Express's; its overload keeps TypeScript from inferring from it.
 */
export type RequestHook<Args extends unknown[], Result> =
  | { hook(...args: AllEquipped<Args>): Result }['hook']
  | { hook(...args: Args): Result; hook<Same extends Result>(...args: Args): Result | NoInfer<Same> }['hook'];

type Plain<Arg> = Arg extends HookResponse ? ServerResponse : Arg extends HookRequest ? ProxyRequest : Arg;
type AllPlain<Args extends unknown[]> = { [Index in keyof Args]: Plain<Args[Index]> };

/** A hook as the pipeline calls it, which knows only Node's types. */
export type Called<Fn> = Fn extends (...args: infer Args) => infer Result
  ? (...args: AllPlain<Args>) => Result
  : Fn;

/** Each member is worked out when it is read, so a hook pays only for what it uses. */
export function equipRequest(req: ProxyRequest, trust: Trust | undefined): HookRequest {
  let query: HookRequest['query'] | undefined;
  if (!('path' in req)) provide(req, 'path', () => splitUrl(req.url ?? '/').path || '/');
  if (!('query' in req))
    provide(req, 'query', () => (query ??= parse(splitUrl(req.url ?? '/').query.slice(1))));
  if (!('ip' in req)) provide(req, 'ip', () => clientAddress(req, trust) || undefined);
  return req as HookRequest;
}

function provide(req: ProxyRequest, name: string, get: () => unknown): void {
  const set = (value: unknown): void =>
    void Object.defineProperty(req, name, { value, writable: true, enumerable: true });
  Object.defineProperty(req, name, { get, set, configurable: true });
}

export function equipResponse(plain: ServerResponse): HookResponse {
  const res = plain as HookResponse;
  const end = (type: string, body: string | Uint8Array | undefined): HookResponse => {
    if (!res.hasHeader('content-type')) res.setHeader('content-type', type);
    return res.end(body);
  };
  res.status ??= (statusCode) => Object.assign(res, { statusCode });
  res.json ??= (value) => end('application/json; charset=utf-8', JSON.stringify(value));
  res.send ??= (body = '') => {
    if (typeof body === 'string') return end('text/plain; charset=utf-8', body);
    return body instanceof Uint8Array ? end('application/octet-stream', body) : res.json(body);
  };
  return res;
}
