// Which of a resource's variants a request selects (RFC 9111, section 4.1).
import { peerAddress, publicProtocol } from '../../core/http/client.js';
import type { Exchange } from '../../core/http/exchange.js';
import { headerText, headerTokens, type HeaderMap } from '../../core/http/headers.js';
import { isCredential, part } from './request.js';

export const NO_VARY: readonly string[] = [];

const CASELESS = new Set(['accept-encoding', 'accept-language', 'accept-charset']);
/** The gateway adds these headers after the cache look-up, so the key uses the values that they will be made from. */
const ADDED_LATER = new Map<string, (exchange: Exchange) => string>([
  ['x-forwarded-for', ({ received }) => peerAddress(received)],
  ['x-forwarded-host', ({ headers }) => headers.host ?? ''],
  ['x-forwarded-proto', ({ received }) => publicProtocol(received, false)],
  [
    'forwarded',
    ({ received, headers }) => `${peerAddress(received)} ${publicProtocol(received, false)} ${headers.host}`,
  ],
]);

export function varyNames(headers: HeaderMap): readonly string[] {
  const names = new Set(headerTokens(headers.vary));
  // Some servers compress without saying that they vary.
  if (headers['content-encoding'] !== undefined) names.add('accept-encoding');
  return names.size === 0 ? NO_VARY : [...names].sort();
}

/** The same text for two requests only if they select the same variant. */
export function variantOf(names: readonly string[], exchange: Exchange): string {
  const { headers } = exchange;
  let variant = '';
  for (const name of names) {
    const value = Object.hasOwn(headers, name) ? headerText(headers[name]) : undefined;
    variant += part('n', name);
    if (value !== undefined && value !== null) variant += part('v', normalise(name, String(value)));
    const source = ADDED_LATER.get(name);
    if (source) variant += part('a', source(exchange));
  }
  return variant;
}

/** The order of a list is kept: servers read it as a preference. */
function normalise(name: string, value: string): string {
  if (!value.includes(',') || value.includes('"') || isCredential(name))
    return CASELESS.has(name) ? value.toLowerCase() : value;
  const members = (CASELESS.has(name) ? value.toLowerCase() : value).split(',');
  return members.map((member) => member.trim()).join(',');
}
