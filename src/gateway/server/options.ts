import { z } from 'zod';
import { block, integer, milliseconds, port, text } from '../../core/options/fields.js';

export interface CertificateFiles {
  certFile: string;
  keyFile: string;
}

export interface ListenConfig {
  /** Default `127.0.0.1`. `0.0.0.0` or `::` lets other machines in. */
  host?: string;
  /** Default 8080. 0 takes any free port. */
  port?: number;
  /** PEM files, read again on a reload. From a list, SNI chooses by the certificates' names; the first is the default. */
  tls?: CertificateFiles | CertificateFiles[];
  /** Answer every request with a 308 to the first listener that has `tls`, or to this port. Default `false`. */
  redirectToHttps?: boolean | number;
  /** Serve HTTP/2 beside HTTP/1.1: by ALPN with `tls`, by prior knowledge without. Default `false`. */
  http2?: boolean;
  /** Streams that one HTTP/2 connection may have open. Default 128. */
  maxStreams?: number;
  /** Streams that an HTTP/2 client may reset in 10 seconds; then its connection is closed. Default 300. */
  maxResets?: number;
  /** The request line and headers together; then 431. Default 16384. */
  maxHeaderBytes?: number;
  /** Then 413; 0 for no limit. Default 1 GiB. */
  maxBodyBytes?: number;
  /** Further connections are closed at once; 0 for no limit. Default 0. */
  maxConnections?: number;
  /** For a client to send its headers, or finish a TLS handshake; then 408. Default 10000. */
  headersTimeout?: number | string;
  /** For a client to send its whole request; 0 for no limit. Default 300000. */
  requestTimeout?: number | string;
  /** How long a client may take none of the bytes that wait for it; 0 for no limit. Default 60000. */
  sendTimeout?: number | string;
  /** For an unused connection. Keep it above that of a balancer in front. Default 75000. */
  keepAliveTimeout?: number | string;
}

export interface AdminConfig {
  /** Default `127.0.0.1`. Any address but loopback needs `token`. */
  host?: string;
  /** Default 9090. 0 takes any free port. */
  port?: number;
  /** Required on every path but `/ready`, as a bearer token or as the password of Basic authentication. */
  token?: string;
  /** Lets operators drain, enable, purge and reload through this port. Default `false`. */
  actions?: boolean;
}

const HOST = 'an IP address or a host name, with no port or brackets';
const host = z
  .string({ error: HOST })
  .regex(/^([\w.-]+|[\da-fA-F]*:[\da-fA-F]*:[\w:.%-]*)$/, { error: HOST })
  .default('127.0.0.1');

const certificateFiles = block({ certFile: text(), keyFile: text() });

const listener = block({
  host,
  port: integer(0, 65535).default(8080),
  tls: z
    .union([certificateFiles, z.array(certificateFiles).min(1)], {
      error: '{ certFile, keyFile }, or a list of them',
    })
    .optional(),
  redirectToHttps: z.union([z.boolean(), port()], { error: 'true, false or a port' }).default(false),
  http2: z.boolean().default(false),
  maxStreams: integer(1, 65_536).default(128),
  maxResets: integer(1).default(300),
  maxHeaderBytes: integer(1024, 2 ** 24).default(16_384),
  maxBodyBytes: integer(0).default(2 ** 30),
  maxConnections: integer(0).default(0),
  headersTimeout: milliseconds().default(10_000),
  requestTimeout: milliseconds(0).default(300_000),
  sendTimeout: milliseconds(0).default(60_000),
  keepAliveTimeout: milliseconds().default(75_000),
});

const portAlone = integer(0, 65535).transform((given) => listener.parse({ port: given }));
const listenerList = z.array(z.union([portAlone, listener], { error: 'a port or an object' })).min(1);

export const listenOptions = z
  .union([portAlone, listener, listenerList], { error: 'a port, an object, or a list of them' })
  .prefault({});

const TOKEN = 'visible ASCII characters with no spaces';

const admin = block({
  host,
  port: integer(0, 65535).default(9090),
  actions: z.boolean().default(false),
  token: z
    .string({ error: TOKEN })
    .regex(/^[\x21-\x7e]+$/, { error: TOKEN })
    .optional(),
});

export const adminOptions = z
  .union([z.boolean(), admin], { error: 'true, false or an object' })
  .transform((given) => (given === true ? admin.parse({}) : given || undefined));

export type ListenSettings = z.output<typeof listener>;
