import { GatewayError } from '../../core/http/errors.js';
import type { Exchange, Stage } from '../../core/http/exchange.js';
import { awaitHook } from '../../core/http/hook.js';
import { destinationOf } from '../../core/http/mount.js';
import { assertSafePath, escapeUrl, splitUrl, type RequestTarget } from '../../core/http/path.js';
import type { PathRewriter } from './options.js';

export function pathRewriteStage(rewrite: Record<string, string> | PathRewriter): Stage {
  if (typeof rewrite === 'function') {
    const ask = async (exchange: Exchange, path: string): Promise<string | undefined> => {
      const result: unknown = await awaitHook(exchange, () =>
        rewrite(exchange.prefix + path || '/', exchange.req),
      );
      if (typeof result === 'string') return result;
      if (!result) return undefined;
      throw new GatewayError('hook_failed', { cause: new TypeError('pathRewrite must return text') });
    };
    return (next) => async (exchange) => {
      setPath(exchange, await ask(exchange, exchange.path));
      const destination = destinationOf(exchange);
      if (destination) setDestination(exchange, await ask(exchange, destination.path));
      return next(exchange);
    };
  }
  const rules = Object.entries(rewrite).map(([source, replacement]) => ({
    pattern: new RegExp(source),
    replacement,
    literal: source.replace(/^\^|\\/g, ''),
  }));
  const apply = (prefix: string, below: string): string | undefined => {
    const whole = prefix + below || '/';
    for (const { pattern, replacement, literal } of rules) {
      const path = pattern.test(whole) ? whole : respelt(prefix, below, literal);
      if (path !== undefined && pattern.test(path)) return path.replace(pattern, replacement);
    }
    return undefined;
  };
  return (next) => (exchange) => {
    setPath(exchange, apply(exchange.prefix, exchange.path));
    const destination = destinationOf(exchange);
    if (destination) setDestination(exchange, apply(exchange.prefix, destination.path));
    return next(exchange);
  };
}

/** Routers match a mount in any case, so "/API/x" would slip past the rule for "/api" and out of its new prefix. */
function respelt(prefix: string, path: string, literal: string): string | undefined {
  const lower = prefix.toLowerCase();
  const written = literal.slice(0, prefix.length);
  const spelling = written.toLowerCase() === lower ? written : lower;
  return spelling === prefix ? undefined : spelling + path;
}

function checked(result: string): RequestTarget {
  const { path, query } = splitUrl(
    escapeUrl(result === '' || result.startsWith('/') ? result : `/${result}`),
  );
  // Cutting a prefix can make a dot segment out of a harmless one, as "/api.." becomes "/..".
  assertSafePath(path);
  return { path, query };
}

function setDestination(exchange: Exchange, result: string | undefined): void {
  if (result !== undefined) exchange.rewrittenDestination = checked(result).path;
}

function setPath(exchange: Exchange, result: string | undefined): void {
  if (result === undefined) return;
  const { path, query } = checked(result);
  exchange.rewrittenPath = path;
  if (query) exchange.query = query + exchange.query.replace('?', '&');
}
