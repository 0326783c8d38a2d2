// Answers preflights, and refuses other origins where no browser would.
import { publicHost, publicProtocol } from '../../core/http/client.js';
import { errorReply } from '../../core/http/errors.js';
import type { Exchange, Stage } from '../../core/http/exchange.js';
import { headerText, headerTokens, TOKEN } from '../../core/http/headers.js';
import type { Reply } from '../../core/http/reply.js';
import { ALLOW_ORIGIN, isPreflight, uploadGrants } from './grant.js';
import type { CorsSettings } from './options.js';

export function corsStage(settings: CorsSettings): Stage {
  return (next) => (exchange) => {
    const { method, headers, upgrade, res } = exchange;
    if (isPreflight(method, headers)) return Promise.resolve(preflight(exchange, settings));
    // Browsers apply no CORS to a WebSocket, and never see the headers of a batch's calls.
    const unchecked = upgrade !== undefined || res === undefined;
    if (unchecked && headers.origin !== undefined && !isGranted(exchange) && !isOwnOrigin(exchange))
      return Promise.resolve(refusal());
    if (res?.req.headers['transfer-encoding'] !== undefined)
      uploadGrants.set(res, { ...exchange.replyHeaders });
    return next(exchange);
  };
}

const isGranted = ({ replyHeaders }: Exchange): boolean => replyHeaders?.[ALLOW_ORIGIN] !== undefined;
const refusal = (): Reply => errorReply('forbidden', 'This origin is not allowed');

/** An https page counts on a plain connection too, since TLS may have ended at a balancer. */
function isOwnOrigin({ received, trusted, headers: { origin } }: Exchange): boolean {
  const host = publicHost(received, trusted)?.toLowerCase();
  return origin === `https://${host}` || origin === `${publicProtocol(received, trusted)}://${host}`;
}

/** The browser compares the lists with what it wants to send, and tells the developer what is missing. */
function preflight(exchange: Exchange, { methods, headers = ['*'], maxAge }: CorsSettings): Reply {
  if (!isGranted(exchange)) return refusal();
  // A "*" is spelled out: it does not count with credentials, and never covers Authorization.
  const allow = (name: string, listed: string[], asked: string[]): void => {
    const allowed = listed.includes('*') ? asked.filter((item) => TOKEN.test(item)) : listed;
    if (allowed.length > 0) exchange.addReplyHeader(name, allowed.join(', '));
  };
  const { 'access-control-request-method': method, 'access-control-request-headers': names } =
    exchange.headers;
  allow('access-control-allow-methods', methods, [headerText(method)!]);
  allow('access-control-allow-headers', headers, headerTokens(names));
  exchange.addReplyHeader('access-control-max-age', String(Math.floor(maxAge)));
  const vary = 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers';
  return { status: 204, headers: { vary }, body: null };
}
