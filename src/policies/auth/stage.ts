// Lets a client in on a JWT or an API key. Each credential that it shows must be good, as the target sees them all.
import { afterHook } from '../../core/http/after-hook.js';
import { errorReply } from '../../core/http/errors.js';
import type { Exchange, Handler } from '../../core/http/exchange.js';
import { headerText } from '../../core/http/headers.js';
import type { Reply } from '../../core/http/reply.js';
import { secretMatcher } from '../../core/http/secrets.js';
import type { PolicyContext } from '../../core/policy/context.js';
import { findToken } from './credentials.js';
import { JwtChecker, type Identity } from './jwt.js';
import type { AuthSettings } from './options.js';
import { anySpellingOf } from './spellings.js';
import type { Refusal } from './verify.js';

const BEARER = 'Bearer realm="api"';
const API_KEY = 'ApiKey realm="api"';

/** A stage that also tells whoever asks of the API key that it verified, and of its refusals. */
export type AuthStage = (
  admit: (exchange: Exchange, apiKey?: string) => Promise<Reply>,
  onRefusal?: (exchange: Exchange, refusal: Reply) => Promise<Reply>,
) => Handler;

export function authStage({ jwt, apiKeys, skip }: AuthSettings, context: PolicyContext): AuthStage {
  const checker = jwt && new JwtChecker(jwt, context);
  const isApiKey = apiKeys && secretMatcher(apiKeys);
  const claimHeaders = Object.values(jwt?.forwardClaims ?? {});
  const isClaimHeader = claimHeaders.length > 0 ? anySpellingOf(claimHeaders) : undefined;
  const challenges = [jwt && BEARER, apiKeys && API_KEY].filter(Boolean).join(', ');

  return (admit, onRefusal = (_exchange, reply) => Promise.resolve(reply)) => {
    const refuse = (
      exchange: Exchange,
      code: 'unauthorized' | 'forbidden',
      challenge: string,
      message?: string,
    ): Promise<Reply> => {
      context.counters.authFailures++;
      return onRefusal(exchange, errorReply(code, message, { 'www-authenticate': challenge }));
    };

    const decide = (
      exchange: Exchange,
      result: Identity | Refusal,
      key: string | undefined,
    ): Promise<Reply> => {
      if (typeof result === 'string') {
        const message = result === 'expired' ? 'The token has expired' : 'The token is not valid';
        return refuse(exchange, 'unauthorized', `${BEARER}, error="invalid_token"`, message);
      }
      if (!result.permitted) return refuse(exchange, 'forbidden', `${BEARER}, error="insufficient_scope"`);
      exchange.subject = result.subject;
      exchange.tokenExpiresAt = result.expiresAt;
      for (const [name, value] of result.headers) exchange.headers[name] = value;
      return admit(exchange, key);
    };

    const check: Handler = (exchange) => {
      const { headers } = exchange;
      const key = isApiKey && headerText(headers['x-api-key']);
      if (key !== undefined && !isApiKey!(key))
        return refuse(exchange, 'unauthorized', challenges, 'The API key is not valid');
      const token = jwt && findToken(headers, jwt.cookie);
      if (token === undefined)
        return key === undefined ? refuse(exchange, 'unauthorized', challenges) : admit(exchange, key);
      const known = checker!.recall(token);
      if (known) return decide(exchange, known, key);
      return exchange.race(checker!.check(token)).then((result) => decide(exchange, result, key));
    };

    return (exchange) => {
      if (isClaimHeader) removeHeaders(exchange, isClaimHeader);
      if (!skip) return check(exchange);
      return afterHook(exchange, skip, (skipped) => (skipped ? admit(exchange) : check(exchange)));
    };
  };
}

export function removeHeaders(exchange: Exchange, matches: (name: string) => boolean): void {
  const { headers } = exchange;
  const { rawHeaders } = exchange.received;
  (exchange.reserved ??= []).push(matches);
  for (const name in headers) if (matches(name)) delete headers[name];
  // Forwarding takes a value that is also in the raw list for the client's own. Node counts on the list's length.
  for (let index = 0; index < rawHeaders.length; index += 2)
    if (matches(rawHeaders[index]!)) rawHeaders[index + 1] = '';
}
