import { z } from 'zod';
import type { Called, RequestHook } from '../../core/http/hook-arguments.js';
import type { ProxyRequest } from '../../core/http/request.js';
import { block, integer, number } from '../../core/options/fields.js';
import { parseBrokerUrl, parseHttpTarget, parseTargetUrl } from './address.js';

/** The most targets that one service can have. */
export const MAX_TARGETS = 10_000;

export interface TargetOptions {
  /** http or https, with an optional base path. Credentials in it are sent as Basic authorization. Or a socket's or a broker's URL. */
  url: string;
  /** Its share of the traffic, default 1. With 0 it takes none. `round-robin` and `random` heed only the 0. */
  weight?: number;
  /** Targets with a higher number serve only when none with a lower one can. Default 0. */
  priority?: number;
}

export type TargetInput = string | TargetOptions;

type RouterResult = string | URL | null | undefined | void;

/** Gives the URL of a request's target, or nothing for the usual choice. */
export type Router = RequestHook<[req: ProxyRequest], RouterResult | Promise<RouterResult>>;
export type CalledRouter = Called<Router>;

export const urlOf = (target: TargetInput): string => (typeof target === 'string' ? target : target.url);

export const isBroker = (target: TargetInput): boolean => parseBrokerUrl(urlOf(target)) !== undefined;

export const weight = number(0, 1_000_000);

function listOf(accepts: (url: string) => unknown, error: string) {
  const url = z.string({ error }).refine(accepts, { error });
  return z
    .array(
      z.union([url, block({ url, weight: weight.optional(), priority: integer(0, 65535).optional() })], {
        error: `${error}, or { url, weight }`,
      }),
    )
    .max(MAX_TARGETS);
}

const HTTP_URL = 'an http:// or https:// URL with no query, such as "http://127.0.0.1:3001"';
const BROKER_URL = 'a broker\'s URL, such as "nats://127.0.0.1:4222"';

const SOCKET_URL = 'a socket, such as "unix:///run/app.sock"';

/** For lists from outside the program, which must not reach this machine's sockets. */
export const networkTargetList = listOf(parseTargetUrl, HTTP_URL);
export const httpTargetList = listOf(parseHttpTarget, `${HTTP_URL}, or ${SOCKET_URL}`);
export const brokerTargetList = listOf(parseBrokerUrl, BROKER_URL);
export const targetList = listOf(
  (url) => parseHttpTarget(url) ?? parseBrokerUrl(url),
  `${HTTP_URL}, or ${BROKER_URL}, or ${SOCKET_URL}`,
);
