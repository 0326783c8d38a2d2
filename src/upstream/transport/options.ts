import { z } from 'zod';
import type { Destination } from '../../brokers/broker.js';
import { block, integer, milliseconds } from '../../core/options/fields.js';
import type { TlsOptions } from '../../core/options/tls.js';
import type { HttpProxySettings } from './http-proxy/options.js';

/** For each target. */
export interface ConnectionOptions {
  /** `false` ends a connection after one request. Default `true`. */
  keepAlive?: boolean;
  /** The most that are open at once. More requests wait, within `timeout`. Default: no limit. */
  max?: number;
  /** After up to this long a connection takes no more requests, so that a name is looked up again. 0 for never. Default 60000. */
  maxAge?: number | string;
}

export const connectionOptions = block({
  keepAlive: z.boolean().default(true),
  max: integer(1).optional(),
  maxAge: milliseconds(0).default(60_000),
}).prefault({});

export interface TransportSettings {
  connections: z.output<typeof connectionOptions>;
  connectTimeout: number;
  idleTimeout: number;
  tls: TlsOptions | undefined;
  http2: boolean | 'always';
  /** A URL, or `env`. */
  outboundProxy?: string | undefined;
  /** Set when HTTP goes through http-proxy-3. */
  httpProxy?: HttpProxySettings | undefined;
  /** Where messages go, if the targets are brokers. */
  destination?: Destination | undefined;
  /** For probes, whose connections never keep the process alive. */
  background?: boolean;
}
