import type { Exchange } from './exchange.js';
import { awaitHook, callHook, isThenable } from './hook.js';
import type { Reply } from './reply.js';
import type { ProxyRequest } from './request.js';

/** Asks a hook about the request, and waits only if it turns out to be async. */
export function afterHook<Value>(
  exchange: Exchange,
  hook: (req: ProxyRequest) => Value | PromiseLike<Value>,
  proceed: (value: Value) => Promise<Reply>,
): Promise<Reply> {
  const value = callHook(hook, exchange.req);
  return isThenable(value) ? awaitHook(exchange, () => value).then(proceed) : proceed(value);
}
