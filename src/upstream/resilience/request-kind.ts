// GETs that are not safe to send twice, known by the conventions that they follow. A wrong "yes" costs only a hedge
// or a retry. These run when a request is slow or has failed, never on the fast path.
import type { Exchange } from '../../core/http/exchange.js';
import { headerText } from '../../core/http/headers.js';

/** OAuth, OpenID, SAML, CAS, Firebase and the usual links in e-mail. */
const CREDENTIAL_PARAMETER =
  /[?&](?:code|ticket|otp|nonce|magic|samlart|samlresponse|oauth_verifier|oob_?code|token_hash|login_challenge|(?:(?:auth\w*|login|magic|reset\w*|confirm\w*|verif\w+|activation|invit\w+|unlock|one_?time)[_-]?)(?:token|code|key)|token)=/i;
const ONE_TIME_ACTION =
  /\/(?:callback|verify|verification|confirm|confirmation|activate|activation|magic|reset|redeem|invite|invitation|unsubscribe|(?:log|sign)[_-]?(?:in|out)|otp|once|one-time)(?:[/_.-]|$)|[_-](?:callback|reset|verify|confirm)(?:\/|$)/i;
/** 128 bits or more in hex, or a run of base64 that mixes its kinds of character. UUIDs and slugs are neither. */
const HEX_SECRET = /^[\da-f]{32,}$/i;
const looksRandom = (text: string): boolean =>
  text.length >= 20 &&
  (HEX_SECRET.test(text) || (/[a-z]/.test(text) && /[A-Z]/.test(text) && /\d/.test(text)));

const POLL_PARAMETER = /[?&](?:transport=(?:long)?polling|(?:wait|watch|long_?poll|timeout)(?:[=&]|$))/i;
const POLL_PATH = /\/(?:(?:long[_-]?)?poll(?:ing)?|getUpdates)(?:\/|$)/i;
/** Engine.IO, SignalR and servlet containers name the session in the URL. */
const SESSION_PARAMETER = /[?&;](?:EIO|sid|j?session_?id|connectionToken)=/i;

/** Whether the URL seems to work only once, as a sign-in link does. */
export function isOneTimeLink({ wholePath, query }: Exchange): boolean {
  return (
    CREDENTIAL_PARAMETER.test(query) ||
    ONE_TIME_ACTION.test(wholePath) ||
    wholePath.split('/').some(looksRandom)
  );
}

/** Whether the target is meant to hold the request until it has news. A second copy could take news and lose it. */
export function isLongPoll({ wholePath, query, headers }: Exchange): boolean {
  return (
    POLL_PARAMETER.test(query) ||
    POLL_PATH.test(wholePath) ||
    /\bwait\s*=/i.test(headerText(headers.prefer) ?? '') ||
    /text\/event-stream/i.test(headerText(headers.accept) ?? '')
  );
}

/** Whether the URL names a session, which only one target may know. */
export function namesSession({ path, query }: Exchange): boolean {
  return SESSION_PARAMETER.test(path + query);
}
