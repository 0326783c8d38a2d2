import type { IncomingMessage } from 'node:http';
import { isIP, isIPv4 } from 'node:net';
import { parseContentType } from '../../core/http/content-type.js';
import { errorReply } from '../../core/http/errors.js';
import type { Reply } from '../../core/http/reply.js';
import { secretMatcher } from '../../core/http/secrets.js';
import { hostName } from '../routing/table.js';

export function isLoopback(host: string): boolean {
  return isIPv4(host) ? host.startsWith('127.') : /^(localhost|::1|\[::1\])$/i.test(host);
}

/** The refusal, if the request may not see the admin port. */
export function refuseAdmin({ headers }: IncomingMessage, token: string | undefined): Reply | undefined {
  if (token === undefined) {
    // Guards against DNS rebinding: a web page can point its own name at 127.0.0.1 and then read this port.
    return headers.host === undefined || isLoopback(hostName(headers.host))
      ? undefined
      : errorReply('forbidden', 'Open the admin port as localhost, or give it a token');
  }
  if (secretMatcher([token])(tokenFrom(headers.authorization))) return undefined;
  return errorReply('unauthorized', undefined, {
    'www-authenticate': ['Basic realm="Breakwater"', 'Bearer realm="Breakwater"'],
  });
}

/** The refusal, if a request that `refuseAdmin` let in could have been made by another site's page. */
export function refuseAction({ headers }: IncomingMessage, ownHost: string): Reply | undefined {
  const { origin, host = '', authorization = '', 'sec-fetch-site': site } = headers;
  // Browsers send Sec-Fetch-Site only to HTTPS and loopback. Unlike Host, it survives a proxy in front.
  const foreign =
    site !== undefined
      ? site !== 'same-origin'
      : origin !== undefined && origin !== `http://${host}` && origin !== `https://${host}`;
  if (foreign) return errorReply('forbidden', "Actions are not taken from another site's page");

  // A browser adds a Basic login by itself, also under a name that was rebound to this port. That cannot be done to
  // an address, to the configured name, or to a name with a certificate.
  const basic = /^basic /i.test(authorization);
  const name = hostName(host);
  const fixed =
    isLoopback(name) || isIP(name.replace(/^\[|\]$/g, '')) !== 0 || name === ownHost.toLowerCase();
  if (basic && !fixed && !origin?.startsWith('https://'))
    return errorReply(
      'forbidden',
      'For actions, open the admin port by its address or over HTTPS, or send a bearer token',
    );

  // For browsers that send neither header: this type needs a preflight, which the admin port never grants.
  const browser = basic || origin !== undefined || headers['user-agent']?.startsWith('Mozilla/');
  if (browser && parseContentType(headers['content-type']).type !== 'application/json')
    return errorReply('forbidden', 'Send actions with Content-Type: application/json');
  return undefined;
}

function tokenFrom(authorization = ''): string {
  const [, scheme = '', value = ''] = /^(bearer|basic) +(\S+)$/i.exec(authorization) ?? [];
  if (scheme.toLowerCase() !== 'basic') return value;
  const pair = Buffer.from(value, 'base64').toString();
  return pair.slice(pair.indexOf(':') + 1);
}
