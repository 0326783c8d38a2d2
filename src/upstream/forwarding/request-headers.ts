// The headers of one attempt: the request's end-to-end ones, and what a target needs to know of the client.
import { peerAddress, publicProtocol } from '../../core/http/client.js';
import type { Exchange } from '../../core/http/exchange.js';
import {
  headerText,
  headerTokens,
  HOP_BY_HOP,
  sentByClient,
  type HeaderMap,
} from '../../core/http/headers.js';
import { destinationOf } from '../../core/http/mount.js';
import { assertSafePath } from '../../core/http/path.js';
import { relayedTrailers } from '../../core/http/trailers.js';
import type { Address } from '../targets/address.js';

/** Node has answered `Expect` already, and the others are written anew for each hop. */
const NOT_COPIED: ReadonlySet<string> = new Set([...HOP_BY_HOP, 'host', 'content-length', 'expect']);

/** CGI-style servers treat "_" and "-" in a name alike, so both spellings count. */
const X_CLAIM = /^x[-_](?:forwarded[-_]|real[-_]ip$)/;

const LOWER_X = 0x78;
/** Starts the name of an HTTP/2 pseudo-header. */
const COLON = 0x3a;

/** Whether the header says who the client is or what it asked for. */
const isClaim = (name: string): boolean =>
  name.charCodeAt(0) === LOWER_X ? X_CLAIM.test(name) : name === 'forwarded';

export function requestHeaders(exchange: Exchange, address: Address, preserveHost: boolean): string[] {
  const { headers } = exchange;
  const list = ['host', exchange.host ?? ((preserveHost && headers.host) || address.host)];
  let claims: Map<string, string> | undefined;
  for (const name in headers) {
    const value = headers[name];
    if (value === undefined || value === null || NOT_COPIED.has(name) || name.charCodeAt(0) === COLON)
      continue;
    if (name === 'authorization' && address.authorization) continue;
    if (isClaim(name)) (claims ??= new Map()).set(name, headerText(value)!);
    else if (name === 'destination') list.push(name, destination(exchange, address, list[1]!));
    else if (Array.isArray(value)) for (const line of value) list.push(name, line);
    else list.push(name, value);
  }
  if (address.authorization) list.push('authorization', address.authorization);
  // gRPC servers take it as proof that every hop relays trailers.
  if (headers.te !== undefined && headerTokens(headers.te).includes('trailers')) list.push('te', 'trailers');

  if (exchange.forwardedPrefix !== undefined) {
    claims?.delete('x-forwarded-prefix');
    list.push('x-forwarded-prefix', exchange.forwardedPrefix);
  }
  if (claims) addClaims(list, exchange, claims);
  else addOwnClaims(list, exchange);
  return list;
}

/** The client's trailers, without any that could pass for a claim or stand in for one of the headers that were `sent`. */
export function requestTrailers(
  { upload, reserved }: Exchange,
  sent: readonly string[],
): HeaderMap | undefined {
  const dashed = (name: string): string => name.replaceAll('_', '-');
  let taken: Set<string> | undefined;
  return relayedTrailers(upload?.trailers ?? {}, (name) => {
    taken ??= new Set(sent.filter((_, index) => index % 2 === 0).map(dashed));
    return isClaim(name) || taken.has(dashed(name)) || (reserved?.some((matches) => matches(name)) ?? false);
  });
}

/** A WebDAV server compares it with its own paths and with the Host that it was sent. */
function destination(exchange: Exchange, { origin, basePath }: Address, host: string): string {
  const mounted = destinationOf(exchange);
  // Left as it is, a path that could climb out of the base path gains nothing from the mapping.
  if (!mounted || hasDotSegment(mounted.path)) return headerText(exchange.headers.destination)!;
  const start = mounted.absolute ? `${origin.startsWith('https:') ? 'https' : 'http'}://${host}` : '';
  return start + (basePath + (exchange.rewrittenDestination ?? mounted.path) || '/') + mounted.query;
}

function hasDotSegment(path: string): boolean {
  try {
    assertSafePath(path);
    return false;
  } catch {
    return true;
  }
}

function addOwnClaims(list: string[], { received, headers }: Exchange): void {
  const peer = peerAddress(received);
  if (peer) list.push('x-forwarded-for', peer);
  // A call from code has no client address, protocol or host to forward.
  if (!peer && !headers.host) return;
  list.push('x-forwarded-proto', publicProtocol(received, false));
  if (headers.host) list.push('x-forwarded-host', headers.host);
}

/** A trusted proxy's claims are extended and the app's own are kept. Anyone else's are replaced. */
function addClaims(list: string[], exchange: Exchange, claims: Map<string, string>): void {
  const { received, trusted } = exchange;
  const own: string[] = [];
  addOwnClaims(own, exchange);
  if (claims.has('forwarded')) own.push('forwarded', forwardedElement(exchange));

  const fromClient = new Set([...claims.keys()].filter((name) => sentByClient(received, name)));
  if (!trusted) for (const name of fromClient) claims.delete(name);
  for (let index = 0; index < own.length; index += 2) {
    const [name, value] = [own[index]!, own[index + 1]!];
    const earlier = claims.get(name);
    if (earlier === undefined) claims.set(name, value);
    else if (fromClient.has(name) && (name === 'x-forwarded-for' || name === 'forwarded'))
      claims.set(name, `${earlier}, ${value}`);
  }
  for (const [name, value] of claims) list.push(name, value);
}

/** RFC 7239. */
function forwardedElement({ received, headers }: Exchange): string {
  const peer = peerAddress(received) || 'unknown';
  const host = headers.host ? `;host="${headers.host.replace(/["\\]/g, '\\$&')}"` : '';
  return `for=${peer.includes(':') ? `"[${peer}]"` : peer}${host};proto=${publicProtocol(received, false)}`;
}
