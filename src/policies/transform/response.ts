import { isJsonType, parseContentType } from '../../core/http/content-type.js';
import { GatewayError } from '../../core/http/errors.js';
import { chain, type Exchange, type Handler, type Stage } from '../../core/http/exchange.js';
import { isGrpc } from '../../core/http/grpc.js';
import { checkedHeaders, headerTokens, HOP_BY_HOP, type HeaderMap } from '../../core/http/headers.js';
import { awaitHook, callHook } from '../../core/http/hook.js';
import { discard, type Reply } from '../../core/http/reply.js';
import { readReplyBody } from '../../core/http/reply-body.js';
import { CODINGS, decodeReplyBody, encodeReplyBody } from '../../core/http/body-codec.js';
import type { Hooks, ProxyResponse, ResponseHead, TransformSettings } from './options.js';

/** They vouch for the target's bytes. */
const VALIDATORS = ['etag', 'last-modified', 'content-md5', 'digest', 'content-digest', 'repr-digest'];

export function responseHooksStage({ response, responseHeaders, maxBodyBytes }: TransformSettings): Stage {
  const stages = [
    responseHeaders && responseHeadersHookStage(responseHeaders),
    response && responseHookStage(response, maxBodyBytes),
  ];
  return (next) => chain(next, stages);
}

function responseHookStage(hook: Hooks['response'], maxBodyBytes: number): Stage {
  return (next) => async (exchange) => {
    acceptOnlyKnownCodings(exchange);
    const reply = await wholeIfJson(exchange, next);
    if (skipsHook(exchange, reply)) return reply;
    try {
      // Trailers are left behind: they speak of a body that the hook replaces.
      const data = await exchange.race(readReplyBody(reply.body, maxBodyBytes));
      const original = await decodeReplyBody(data, reply.headers, maxBodyBytes);
      const unchanged = Buffer.isBuffer(original.value) ? Buffer.from(original.bytes) : original.bytes;
      const headers = { ...reply.headers };
      for (const name of ['content-encoding', 'content-length', 'accept-ranges']) delete headers[name];
      const res: ProxyResponse = { status: reply.status, headers, body: original.value };
      const result = await runHook(exchange, res, () => hook(res, exchange.req));
      return callHook(() => {
        const head = checkedHead(result, reply);
        const body = encodeReplyBody(result.body, head.headers, original);
        const same = data === original.bytes && body.equals(unchanged);
        for (const name of same ? [] : VALIDATORS)
          if (head.headers[name] === reply.headers[name]) delete head.headers[name];
        return isBodiless(head.status)
          ? { ...head, body: null }
          : { ...head, headers: sized(head.headers, body.length), body };
      });
    } catch (error) {
      discard(reply);
      throw error;
    }
  };
}

function responseHeadersHookStage(hook: Hooks['responseHeaders']): Stage {
  return (next) => async (exchange) => {
    const reply = await next(exchange);
    try {
      const res: ResponseHead = { status: reply.status, headers: { ...reply.headers } };
      const head = callHook(checkedHead, await runHook(exchange, res, () => hook(res, exchange.req)), reply);
      if (head.status !== reply.status && (isBodiless(head.status) || reply.body === null)) {
        discard(reply);
        return { ...head, body: null };
      }
      // The body is as long as it was, whatever the hook did to the header.
      for (const name of ['content-length', 'connection', 'upgrade']) {
        if (reply.headers[name] !== undefined) head.headers[name] = reply.headers[name];
      }
      return { ...reply, ...head };
    } catch (error) {
      discard(reply);
      throw error;
    }
  };
}

/** The wait for the target is over, so the hook gets a `timeout` of its own. */
async function runHook<Res extends ResponseHead>(
  exchange: Exchange,
  res: Res,
  call: () => unknown,
): Promise<Res> {
  exchange.startClock();
  const returned = await awaitHook(exchange, call);
  exchange.stopClock();
  // A short arrow function returns what it assigns.
  if (typeof returned !== 'object' || !returned || Object.values(res).includes(returned)) return res;
  if (Object.keys(returned).length === 0 || Object.keys(res).some((key) => key in returned))
    return { ...res, ...returned };
  // Most likely it is the new body. Passing over it would send the fields that the hook was to remove.
  const cause = new TypeError(
    `A response hook must return nothing, or an object with ${Object.keys(res).join(' or ')}`,
  );
  throw new GatewayError('hook_failed', { cause });
}

function checkedHead({ status, headers: given }: ResponseHead, reply: Reply): Omit<Reply, 'body'> {
  if (status !== reply.status && !(Number.isInteger(status) && status >= 200 && status <= 599)) {
    throw new TypeError('A response hook must give a status from 200 to 599');
  }
  const headers = checkedHeaders(given);
  for (const name of [...HOP_BY_HOP, 'content-length']) delete headers[name];
  return {
    status,
    reason: status === reply.status ? reply.reason : undefined,
    headers,
    spellings: reply.spellings,
  };
}

const isBodiless = (status: number): boolean => status === 204 || status === 304;

const sized = (headers: HeaderMap, length: number): HeaderMap => ({
  ...headers,
  'content-length': String(length),
});

function skipsHook({ method }: Exchange, { status, headers }: Reply): boolean {
  if (method === 'HEAD' || isBodiless(status) || status === 206 || status === 101) return true;
  // The reply's type decides. The request's would let a client switch the hook off.
  return isGrpc(headers) || parseContentType(headers['content-type']).type === 'text/event-stream';
}

/** Browsers offer zstd, which Node 20 cannot decode. */
function acceptOnlyKnownCodings({ headers }: Exchange): void {
  if (headers['accept-encoding'] === undefined) return;
  const known = headerTokens(headers['accept-encoding']).filter((entry) =>
    CODINGS.has(entry.split(';', 1)[0]!.trim()),
  );
  headers['accept-encoding'] = known.join(', ') || 'identity';
}

/** A 206 skips the hook, so `Range: bytes=0-` would fetch the fields that it is there to remove. */
async function wholeIfJson(exchange: Exchange, next: Handler): Promise<Reply> {
  // Range is defined for GET alone, but some servers honour it on a POST, which cannot be sent twice.
  if (exchange.method !== 'GET') delete exchange.headers.range;
  const reply = await next(exchange);
  if (reply.status !== 206 || exchange.headers.range === undefined) return reply;
  const { type } = parseContentType(reply.headers['content-type']);
  if (!isJsonType(type) && type !== 'multipart/byteranges') return reply;
  discard(reply);
  delete exchange.headers.range;
  // The body of a GET has no meaning, and a streamed one cannot be sent twice.
  if (exchange.upload) exchange.body = null;
  exchange.startClock();
  return next(exchange);
}
