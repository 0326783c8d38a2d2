// What a target learns of the mount prefix. Both stages run after `pathRewrite`.
import type { Exchange, Stage } from '../../core/http/exchange.js';
import { headerText, sentByClient } from '../../core/http/headers.js';
import { destinationOf } from '../../core/http/mount.js';
import { assertSafePath, hasPathPrefix } from '../../core/http/path.js';

const HEADER = 'x-forwarded-prefix';

export const keepPrefixStage: Stage = (next) => (exchange) => {
  const { prefix } = exchange;
  if (prefix !== '') {
    // A mount with parameters takes its text from the client.
    assertSafePath(prefix);
    exchange.rewrittenPath ??= exchange.wholePath;
    const destination = destinationOf(exchange);
    if (destination) exchange.rewrittenDestination ??= prefix + destination.path;
  }
  return next(exchange);
};

export const forwardPrefixStage: Stage = (next) => (exchange) => {
  exchange.forwardedPrefix = prefixToForward(exchange) || undefined;
  return next(exchange);
};

function prefixToForward(exchange: Exchange): string {
  const { headers, received, prefix, rewrittenPath } = exchange;
  const given = headerText(headers[HEADER]);
  const fromClient = given === headerText(received.headers[HEADER]) && sentByClient(received, HEADER);
  if (given !== undefined && !fromClient) return given;
  const outer = given !== undefined && exchange.trusted ? given.replace(/\/$/, '') : '';
  if (rewrittenPath !== undefined && hasPathPrefix(rewrittenPath, prefix)) return outer;
  assertSafePath(prefix);
  // Targets put it in links, where "//" or "/\" would name another host, and some split it at commas.
  return outer + prefix.replace(/^\/+/, '/').replace(/[\\,<>"]/g, encodeURIComponent);
}
