// Who the client is and what it asked for, going by forwarded headers only as far as their senders are trusted.
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { isIP, type Socket } from 'node:net';
import { headerText } from './headers.js';
import { callHook, isThenable, warnAboutHook } from './hook.js';

/** `hop` is 0 for the socket's peer. The same shape as Express's compiled `trust proxy`. */
export type Trust = (address: string, hop: number) => boolean;

/** All that is needed to tell who a client is. Both `exchange.received` and Node's request have it. */
interface ClientFacts {
  readonly headers: IncomingHttpHeaders;
  readonly socket: (Socket & { encrypted?: boolean }) | null;
}

interface ExpressRequest {
  app?: { settings?: Record<string, unknown> };
}

export function expressTrust(req: IncomingMessage | undefined): Trust | undefined {
  const settings = (req as ExpressRequest | undefined)?.app?.settings;
  return settings?.['trust proxy'] ? (settings['trust proxy fn'] as Trust | undefined) : undefined;
}

/** Node takes the socket off a request whose reader gave up on it. */
export const socketOf = (req: IncomingMessage): (Socket & { encrypted?: boolean }) | null => req.socket;

/** The socket's peer, with an IPv4-mapped address as IPv4. Empty when there is none, as on a Unix socket. */
export function peerAddress(req: ClientFacts): string {
  return unmap(req.socket?.remoteAddress ?? '');
}

export function trustsPeer(req: ClientFacts, trust: Trust | undefined): boolean {
  return trust !== undefined && believes(trust, peerAddress(req), 0);
}

/** `trust` may be a user's function. If it throws or returns a promise, the address is not trusted. */
function believes(trust: Trust, address: string, hop: number): boolean {
  try {
    const answer: unknown = callHook(trust, address, hop);
    if (isThenable(answer)) throw new TypeError('It must give true or false, not a promise');
    return Boolean(answer);
  } catch (error) {
    warnAboutHook('trustProxy', (error as Error).cause ?? error);
    return false;
  }
}

/** The nearest address that is not a trusted proxy's. */
export function clientAddress(req: ClientFacts, trust: Trust | undefined): string {
  let address = peerAddress(req);
  if (trust === undefined) return address;
  const hops = headerText(req.headers['x-forwarded-for'])?.split(',') ?? forwardedValues(req, 'for');
  for (let hop = 0; hops.length > 0 && believes(trust, address, hop); hop++) {
    const next = bareAddress(hops.pop()!.trim());
    if (isIP(next) === 0) break;
    address = next;
  }
  return address;
}

export function publicProtocol(req: ClientFacts, trusted: boolean): 'http' | 'https' {
  const claimed = trusted ? firstClaim(req, 'x-forwarded-proto', 'proto')?.toLowerCase() : undefined;
  if (claimed !== undefined) return claimed === 'https' || claimed === 'wss' ? 'https' : 'http';
  return req.socket?.encrypted ? 'https' : 'http';
}

export function publicHost(req: ClientFacts, trusted: boolean): string | undefined {
  return (trusted ? firstClaim(req, 'x-forwarded-host', 'host') : undefined) ?? req.headers.host;
}

function firstClaim(req: ClientFacts, header: string, parameter: string): string | undefined {
  return headerText(req.headers[header])?.split(',', 1)[0]!.trim() || forwardedValues(req, parameter)[0];
}

function forwardedValues(req: ClientFacts, parameter: string): string[] {
  const pairs = req.headers.forwarded?.split(/[,;]/) ?? [];
  return pairs
    .map((pair) => pair.trim())
    .filter((pair) => pair.toLowerCase().startsWith(`${parameter}=`))
    .map((pair) => pair.slice(parameter.length + 1).replaceAll('"', ''));
}

/** Some balancers write `address:port`, which would make each connection a new client. */
function bareAddress(hop: string): string {
  const match = /^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/.exec(hop);
  return unmap(match ? (match[1] ?? match[2]!) : hop);
}

function unmap(address: string): string {
  return address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address;
}
