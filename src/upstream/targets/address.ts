import { isIPv6 } from 'node:net';
import { unescape } from 'node:querystring';
import type { BrokerScheme } from '../../brokers/drivers.js';

export type Scheme = 'http' | 'https' | BrokerScheme;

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
  /** A broker's whole URL, with its credentials. It is for the driver alone. */
  brokerUrl?: string;
  /** A Unix socket to connect to, in place of `hostname` and `port`. */
  socketPath?: string;
}

/** `host:port` as a URL has it, with an IPv6 address in brackets. */
export const authority = (host: string, port: number): string =>
  `${isIPv6(host) ? `[${host}]` : host}:${port}`;

const NGINX_SOCKET_PREFIX = /^https?:\/\/unix:\//i;
const SOCKET_URL = /^(?:unix:\/\/(\/[^\s\0?#:]+)|http:\/\/unix:(\/[^\s\0?#:]+)(?::(\/.*)?)?)$/i;
/** The size of `sun_path`, less its terminator. Node 20 cuts a longer path short, which names another socket. */
const MAX_SOCKET_PATH = process.platform === 'linux' ? 107 : 103;

/** A server on the network or on a Unix socket. Only for URLs that the program itself gives. */
export const parseHttpTarget = (text: string): Address | undefined =>
  parseTargetUrl(text) ?? parseSocketUrl(text);

function parseSocketUrl(text: string): Address | undefined {
  const [, plain, nginx, base = ''] = SOCKET_URL.exec(text) ?? [];
  const socketPath = plain ?? nginx;
  if (socketPath === undefined || Buffer.byteLength(socketPath) > MAX_SOCKET_PATH) return undefined;
  const address = parseTargetUrl(`http://localhost${base}`);
  return address && { ...address, label: text, socketPath };
}

/** A server on the network. */
export function parseTargetUrl(text: string): Address | undefined {
  if (NGINX_SOCKET_PREFIX.test(text)) return undefined;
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

const BROKER_PORTS: Record<BrokerScheme, number> = {
  memory: 0,
  nats: 4222,
  tls: 4222,
  amqp: 5672,
  amqps: 5671,
  redis: 6379,
  rediss: 6379,
};

export function parseBrokerUrl(text: string): (Address & { scheme: BrokerScheme }) | undefined {
  // An "@" after the host means a password with a "/" or "?" in it, which would end up in the label.
  const [, written, rest] = /^([a-z]+):\/\/(?:[^\s/?#\\]*@)?([^\s?#@\\]*)(?:\?[^\s#@]*)?$/i.exec(text) ?? [];
  const scheme = written?.toLowerCase() as BrokerScheme;
  if (!Object.hasOwn(BROKER_PORTS, scheme) || !URL.canParse(text)) return undefined;
  const { host, hostname, port } = new URL(text);
  if (host === '' && scheme !== 'memory') return undefined;
  return {
    // Some clients read a password from the query.
    label: `${written}://${rest}`,
    scheme,
    origin: `${scheme}://${host}`,
    secure: scheme === 'tls' || scheme === 'amqps' || scheme === 'rediss',
    host,
    hostname: hostname.replace(/^\[|\]$/g, ''),
    port: port === '' ? BROKER_PORTS[scheme] : Number(port),
    basePath: '',
    authorization: undefined,
    brokerUrl: text,
  };
}

/** The name of the target at this URL, which has no credentials. */
export const targetLabel = (url: string): string | undefined =>
  (parseHttpTarget(url) ?? parseBrokerUrl(url))?.label;
