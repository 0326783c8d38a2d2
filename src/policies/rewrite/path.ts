import { GatewayError } from '../../core/http/errors.js';
import type { Exchange, Stage } from '../../core/http/exchange.js';
import { awaitHook } from '../../core/http/hook.js';
import { assertSafePath, escapeUrl, splitUrl } from '../../core/http/path.js';
import type { PathRewriter } from './options.js';

export function pathRewriteStage(rewrite: Record<string, string> | PathRewriter): Stage {
  if (typeof rewrite === 'function') {
    return (next) => async (exchange) => {
      const path: unknown = await awaitHook(exchange, () => rewrite(exchange.wholePath, exchange.req));
      if (typeof path === 'string') setPath(exchange, path);
      else if (path)
        throw new GatewayError('hook_failed', { cause: new TypeError('pathRewrite must return text') });
      return next(exchange);
    };
  }
  const rules = Object.entries(rewrite).map(([source, replacement]) => ({
    pattern: new RegExp(source),
    replacement,
    literal: source.replace(/^\^|\\/g, ''),
  }));
  return (next) => (exchange) => {
    for (const { pattern, replacement, literal } of rules) {
      const path = pattern.test(exchange.wholePath) ? exchange.wholePath : respelt(exchange, literal);
      if (path === undefined || !pattern.test(path)) continue;
      setPath(exchange, path.replace(pattern, replacement));
      break;
    }
    return next(exchange);
  };
}

/** Routers match a mount in any case, so "/API/x" would slip past the rule for "/api" and out of its new prefix. */
function respelt({ prefix, path }: Exchange, literal: string): string | undefined {
  const lower = prefix.toLowerCase();
  const written = literal.slice(0, prefix.length);
  const spelling = written.toLowerCase() === lower ? written : lower;
  return spelling === prefix ? undefined : spelling + path;
}

function setPath(exchange: Exchange, result: string): void {
  const { path, query } = splitUrl(
    escapeUrl(result === '' || result.startsWith('/') ? result : `/${result}`),
  );
  // Cutting a prefix can make a dot segment out of a harmless one, as "/api.." becomes "/..".
  assertSafePath(path);
  exchange.rewrittenPath = path;
  if (query) exchange.query = query + exchange.query.replace('?', '&');
}
