import type { Exchange } from '../../core/http/exchange.js';
import type { Reply } from '../../core/http/reply.js';
import type { TargetPool } from '../../upstream/targets/pool.js';
import { rewriteCookie } from './cookies.js';
import type { RewriteCookiesOptions } from './options.js';
import { publicLocation } from './redirects.js';

interface Settings {
  rewriteRedirects: boolean;
  rewriteCookies?: RewriteCookiesOptions | undefined;
  preserveHostHeader: boolean;
}

/** Not a stage: it is on by default, and a stage would cost every request a promise. */
export function replyRewriter(
  settings: Settings,
  pool: TargetPool,
): (reply: Reply, exchange: Exchange) => void {
  const { rewriteRedirects, rewriteCookies, preserveHostHeader } = settings;
  return ({ headers }, exchange) => {
    if (rewriteRedirects && typeof headers.location === 'string' && !exchange.message) {
      headers.location = publicLocation(headers.location, exchange, pool, preserveHostHeader);
    }
    if (rewriteCookies && headers['set-cookie'] !== undefined) {
      headers['set-cookie'] = [headers['set-cookie']]
        .flat()
        .map((line) => rewriteCookie(line, rewriteCookies));
    }
  };
}
