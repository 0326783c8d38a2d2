// The transports that test/upstream/transport/contract.test.ts runs on. A new transport adds a row.
import { randomUUID } from 'node:crypto';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { createBrokerService } from 'breakwater';
import { onTestFinished } from 'vitest';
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
  /** The error for a target that is gone. Default `upstream_unreachable`. */
  unreachable?: string;
  /** The status when a target dies with the request in hand. Default 502. */
  broken?: number;
  /** The cases that do not apply, each with the reason. */
  except?: Partial<Record<ContractCase, string>>;
}

/** A worker on a broker of its own, which hands each call to `handler`. */
async function startWorker(handler) {
  const behind = await listen(handler);
  const url = `memory://${randomUUID()}`;
  const worker = await createBrokerService({ name: 'contract', url, forwardTo: behind.url });
  await worker.on('error', () => {});
  onTestFinished(() => worker.close({ timeout: 0 }));
  return { url, sockets: behind.sockets, stop: () => behind.stop().then(() => worker.close()) };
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
    name: 'http-proxy-3',
    start: (handler) => listen(http.createServer(handler)),
    options: () => ({ transport: 'http-proxy' }),
  },
  {
    name: 'http-proxy-3 over TLS',
    binary: 'openssl',
    start: (handler) => listen(https.createServer(certificate(), handler)),
    options: () => ({ transport: 'http-proxy', tls: { ca: certificate().cert } }),
  },
  {
    name: "http-proxy-3 with the user's agent",
    start: (handler) => listen(http.createServer(handler)),
    options: () => ({ httpProxy: { agent: new http.Agent({ keepAlive: true }) } }),
    except: { close: 'the agent keeps its own idle connections' },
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
  {
    name: 'a broker',
    start: startWorker,
    options: () => ({ broker: { name: 'contract', reads: ['call'] }, pathRewrite: () => '/call' }),
    unreachable: 'no_worker',
    broken: 500,
    except: {
      bytes: 'a message has no path or cookies, and a limit on its size',
      statuses: 'a worker cannot redirect',
      'cut body': 'a reply comes whole',
      close: 'a reply comes whole, and there is no socket to count',
    },
  },
];
