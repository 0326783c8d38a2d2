// The transports that test/upstream/transport/contract.test.ts runs on. A new transport adds a row.
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { certificate } from './certificate.js';
import { listen } from './servers.js';

export type ContractCase =
  | 'bytes'
  | 'statuses'
  | 'unreachable'
  | 'sent once'
  | 'timeout'
  | 'abort'
  | 'cut body'
  | 'close'
  | 'async context';

export interface TransportRow {
  name: string;
  /** A program without which the row cannot run. */
  binary?: string;
  /** Starts a target that calls `handler(req, res)`. `sockets` are its open connections, and `stop` cuts them. */
  start(handler): Promise<{ url: string; sockets: { size: number }; stop(): Promise<void> }>;
  /** The proxy options that select this transport. */
  options?(): object;
  /** The cases that do not apply, each with the reason. */
  except?: Partial<Record<ContractCase, string>>;
}

export const transports: TransportRow[] = [
  { name: 'HTTP/1.1', start: (handler) => listen(http.createServer(handler)) },
  {
    name: 'HTTP/1.1 over TLS',
    binary: 'openssl',
    start: (handler) => listen(https.createServer(certificate(), handler)),
    options: () => ({ tls: { ca: certificate().cert } }),
  },
  {
    name: 'HTTP/2',
    binary: 'openssl',
    start: (handler) =>
      listen(
        http2
          .createSecureServer(certificate(), handler)
          .on('stream', (stream) => stream.on('error', () => {})),
      ),
    options: () => ({ http2: true, tls: { ca: certificate().cert } }),
  },
];
