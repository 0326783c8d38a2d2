import { isIPv6 } from 'node:net';
import { unescape } from 'node:querystring';

export type Scheme = 'http' | 'https';

/** A target's URL, taken apart once so that no request has to. */
export interface Address {
  /** As the user spelt it, less credentials. */
  label: string;
  scheme: Scheme;
  origin: string;
  secure: boolean;
  /** For the Host header. */
  host: string;
  /** For connecting: IPv6 has no brackets here. */
  hostname: string;
  port: number;
  /** Empty, or starts with "/" and does not end with one. */
  basePath: string;
  authorization: string | undefined;
}

/** `host:port` as a URL has it, with an IPv6 address in brackets. */
export const authority = (host: string, port: number): string =>
  `${isIPv6(host) ? `[${host}]` : host}:${port}`;

export function parseTargetUrl(text: string): Address | undefined {
  if (!/^https?:\/\/[^\s?#/\\][^\s?#\\]*$/i.test(text)) return undefined;
  let url: URL;
  try {
    url = new URL(text);
  } catch {
    return undefined;
  }
  const { username, password, hostname, port, pathname } = url;
  const secure = url.protocol === 'https:';
  return {
    label: text.includes('@') ? text.replace(/\/\/[^/]*@/, '//') : text,
    scheme: secure ? 'https' : 'http',
    origin: url.origin,
    secure,
    host: url.host,
    hostname: hostname.startsWith('[') ? hostname.slice(1, -1) : hostname,
    port: port === '' ? (secure ? 443 : 80) : Number(port),
    basePath: pathname === '/' ? '' : pathname.replace(/\/+$/, ''),
    authorization:
      username || password
        ? `Basic ${Buffer.from(unescape(`${username}:${password}`)).toString('base64')}`
        : undefined,
  };
}
