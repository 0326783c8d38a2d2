import type { IncomingMessage } from 'node:http';
import { isIPv4 } from 'node:net';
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

function tokenFrom(authorization = ''): string {
  const [, scheme = '', value = ''] = /^(bearer|basic) +(\S+)$/i.exec(authorization) ?? [];
  if (scheme.toLowerCase() !== 'basic') return value;
  const pair = Buffer.from(value, 'base64').toString();
  return pair.slice(pair.indexOf(':') + 1);
}
