import type { Agent, ClientRequest, IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { z } from 'zod';
import { block, callback } from '../../../core/options/fields.js';

export type TransportName = 'native' | 'http-proxy';

/** These are methods, so that a listener may declare its host's own `req` and `res`. They are not awaited. */
export interface HttpProxyListeners {
  /** Before each attempt is written. A call from code has no `res`. */
  proxyReq?(
    proxyReq: ClientRequest,
    req: IncomingMessage,
    res: ServerResponse,
    options: object,
    socket: Duplex,
  ): void;
  /** When an attempt's reply begins, even one that is then retried. */
  proxyRes?(proxyRes: IncomingMessage, req: IncomingMessage, res: ServerResponse): void;
}

export interface HttpProxyOptions {
  /** Makes and keeps the connections, in place of `connections`, `connectTimeout` and `tls`. */
  agent?: Agent;
  on?: HttpProxyListeners;
}

const isAgent = (value: unknown): boolean =>
  typeof (value as { addRequest?: unknown } | null | undefined)?.addRequest === 'function';

export const transportOption = z.enum(['native', 'http-proxy']);

export const httpProxyOptions = block({
  agent: z.custom<Agent>(isAgent, { error: 'must be an http.Agent' }).optional(),
  on: block({
    proxyReq: callback<NonNullable<HttpProxyListeners['proxyReq']>>().optional(),
    proxyRes: callback<NonNullable<HttpProxyListeners['proxyRes']>>().optional(),
  }).optional(),
});

export type HttpProxySettings = z.output<typeof httpProxyOptions>;

interface Choice {
  transport?: TransportName | undefined;
  httpProxy?: HttpProxySettings | undefined;
  http2: boolean | string;
  outboundProxy?: string | undefined;
}

/** The settings of the http-proxy transport, if a service is to use it. */
export function chosenHttpProxy(choice: Choice): HttpProxySettings | undefined {
  const { transport, httpProxy, http2, outboundProxy } = choice;
  if (httpProxy?.agent && outboundProxy !== undefined)
    throw new TypeError('outboundProxy cannot be used with httpProxy.agent, which makes its own connections');
  if (transport === 'native' && httpProxy)
    throw new TypeError('httpProxy cannot be used with transport: "native"');
  if (transport === 'http-proxy' || httpProxy) {
    if (http2) throw new TypeError('http2 cannot be used with the http-proxy transport');
    return httpProxy ?? {};
  }
  if (transport || http2) return undefined;
  const fallback = process.env.BREAKWATER_TRANSPORT || 'native';
  if (!transportOption.safeParse(fallback).success)
    throw new TypeError(`The variable BREAKWATER_TRANSPORT must be "native" or "http-proxy"`);
  return fallback === 'http-proxy' ? {} : undefined;
}
