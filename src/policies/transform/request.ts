import { GatewayError } from '../../core/http/errors.js';
import type { Exchange, Stage } from '../../core/http/exchange.js';
import { isGrpc } from '../../core/http/grpc.js';
import { checkedHeaders } from '../../core/http/headers.js';
import { awaitHook, callHook } from '../../core/http/hook.js';
import { isGetOrHead } from '../../core/http/methods.js';
import { assertSafePath, escapeUrl, splitUrl } from '../../core/http/path.js';
import { encodeRequestBody, formStyle, hasBody, requestBody, wasRead } from '../../core/http/request-body.js';
import { isPlainObject } from '../../core/options/plain.js';
import type { Hooks, RequestChanges } from './options.js';

/** Finds the request's body too, since the hook may read or replace it. */
export function requestHookStage(hook: Hooks['request']): Stage {
  return (next) => async (exchange) => {
    const { req } = exchange;
    const { host, 'content-encoding': coding } = req.headers;
    const before = { url: req.url, body: req.body, framing: framing(req.headers) };
    const grpc = req.httpVersionMajor === 2 && isGrpc(req.headers) && !wasRead(req);
    const style = formStyle(req);
    const returned = await awaitHook(exchange, () => hook(req));
    const changes: RequestChanges = typeof returned === 'object' && returned !== null ? returned : req;
    const { url = req.url, method = req.method, headers = req.headers, body = req.body } = changes;

    // The length on the wire is a fact, whatever the hook did to the header.
    exchange.headers = { ...callHook(checkedHeaders, headers), ...before.framing };
    if (exchange.headers.host !== host) exchange.host = exchange.headers.host;
    exchange.method = checkedMethod(method);
    if (url !== before.url) setUrl(exchange, String(url));

    if (grpc || !isNewBody(exchange, body, before.body))
      exchange.body = requestBody(req, exchange.headers, style);
    else if (body instanceof Uint8Array && exchange.headers['content-encoding'] !== coding)
      exchange.body = Buffer.from(body);
    else if (body !== undefined && body !== null)
      exchange.body = callHook(encodeRequestBody, body, exchange.headers, style);
    if (exchange.upload === undefined && !wasRead(req)) req.resume();
    return next(exchange);
  };
}

function framing(headers: Exchange['headers']): Exchange['headers'] {
  return { 'content-length': headers['content-length'], 'transfer-encoding': headers['transfer-encoding'] };
}

function isNewBody({ method, headers }: Exchange, body: unknown, before: unknown): boolean {
  if (hasBody(headers) || !isPlainObject(body)) return body !== before;
  // A hook that adds a field to every body does not mean to give a GET one.
  if (isGetOrHead(method)) return false;
  // Express 4's parsers leave `{}` on a request without a body, and the hook may have filled that in.
  return body !== before || Object.keys(body).length > 0;
}

function checkedMethod(method: unknown): string {
  if (typeof method === 'string' && /^(?!connect$)[a-z-]+$/i.test(method)) return method.toUpperCase();
  throw new GatewayError('hook_failed', {
    cause: new TypeError('transform.request gave a method that is not valid'),
  });
}

function setUrl(exchange: Exchange, url: string): void {
  const { path, query } = splitUrl(escapeUrl(url));
  exchange.path = path === '' || path.startsWith('/') ? path : `/${path}`;
  exchange.query = query;
  assertSafePath(exchange.path);
}
