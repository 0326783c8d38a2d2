import type { ServerResponse } from 'node:http';
import { errorReply } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import { awaitHook } from '../../core/http/hook.js';
import type { Reply } from '../../core/http/reply.js';
import type { RateLimitSettings } from './options.js';
import { equipResponse } from '../../core/http/hook-arguments.js';

/** How long a handler that has returned may still take to answer, as `res.render` does. */
const HANDLER_GRACE = 2000;

type RefusalHandler = NonNullable<RateLimitSettings['handler']>;

/** The reply is dropped unsent if the handler has answered. */
export async function refuse(
  exchange: Exchange,
  seconds: number,
  handler: RefusalHandler | undefined,
): Promise<Reply> {
  exchange.addReplyHeader('retry-after', String(seconds));
  if (handler && exchange.res && !exchange.res.headersSent)
    await letHandlerAnswer(exchange, exchange.res, handler);
  return errorReply('rate_limited');
}

async function letHandlerAnswer(
  exchange: Exchange,
  res: ServerResponse,
  handler: RefusalHandler,
): Promise<void> {
  res.statusCode = 429;
  for (const [name, value] of Object.entries(exchange.replyHeaders!)) res.setHeader(name, value);
  if (exchange.requestId !== undefined) res.setHeader('x-request-id', exchange.requestId);
  await awaitHook(exchange, () => handler(exchange.req, equipResponse(res)));
  // The end of the response ends the exchange, and so the sleep.
  if (!res.headersSent) await exchange.sleep(HANDLER_GRACE).catch(() => {});
}
