// The headers of one attempt: the request's end-to-end ones, and what a target needs to know of the client.
import { peerAddress, publicProtocol } from '../../core/http/client.js';
import type { Exchange } from '../../core/http/exchange.js';
import { headerText, HOP_BY_HOP, sentByClient } from '../../core/http/headers.js';
import type { Address } from '../targets/address.js';

/** Node has answered `Expect` already, and the others are written anew for each hop. */
const NOT_COPIED: ReadonlySet<string> = new Set([...HOP_BY_HOP, 'host', 'content-length', 'expect']);

/** CGI and its heirs read "_" in a name as "-". */
const X_CLAIM = /^x[-_](?:forwarded[-_]|real[-_]ip$)/;

const isClaim = (name: string): boolean =>
  name.charCodeAt(0) === 120 ? X_CLAIM.test(name) : name === 'forwarded';

export function requestHeaders(exchange: Exchange, address: Address, preserveHost: boolean): string[] {
  const { headers } = exchange;
  const list = ['host', exchange.host ?? ((preserveHost && headers.host) || address.host)];
  let claims: Map<string, string> | undefined;
  for (const name in headers) {
    const value = headers[name];
    if (value === undefined || value === null || NOT_COPIED.has(name) || name.charCodeAt(0) === 58) continue;
    if (name === 'authorization' && address.authorization) continue;
    if (isClaim(name)) (claims ??= new Map()).set(name, headerText(value)!);
    else if (Array.isArray(value)) for (const line of value) list.push(name, line);
    else list.push(name, value);
  }
  if (address.authorization) list.push('authorization', address.authorization);

  if (claims) addClaims(list, exchange, claims);
  else addOwnClaims(list, exchange);
  return list;
}

function addOwnClaims(list: string[], { req, headers }: Exchange): void {
  const peer = peerAddress(req);
  if (peer) list.push('x-forwarded-for', peer);
  // A call from code has no public side to tell of.
  if (!peer && !headers.host) return;
  list.push('x-forwarded-proto', publicProtocol(req, false));
  if (headers.host) list.push('x-forwarded-host', headers.host);
}

/** A trusted proxy's claims are extended and the app's own are kept. Anyone else's are replaced. */
function addClaims(list: string[], exchange: Exchange, claims: Map<string, string>): void {
  const { req, trusted } = exchange;
  const own: string[] = [];
  addOwnClaims(own, exchange);
  if (claims.has('forwarded')) own.push('forwarded', forwardedElement(exchange));

  const received = new Set([...claims.keys()].filter((name) => sentByClient(req, name)));
  if (!trusted) for (const name of received) claims.delete(name);
  for (let index = 0; index < own.length; index += 2) {
    const [name, value] = [own[index]!, own[index + 1]!];
    const earlier = claims.get(name);
    if (earlier === undefined) claims.set(name, value);
    else if (received.has(name) && (name === 'x-forwarded-for' || name === 'forwarded'))
      claims.set(name, `${earlier}, ${value}`);
  }
  for (const [name, value] of claims) list.push(name, value);
}

/** RFC 7239. */
function forwardedElement({ req, headers }: Exchange): string {
  const peer = peerAddress(req) || 'unknown';
  const host = headers.host ? `;host="${headers.host.replace(/["\\]/g, '\\$&')}"` : '';
  return `for=${peer.includes(':') ? `"[${peer}]"` : peer}${host};proto=${publicProtocol(req, false)}`;
}
