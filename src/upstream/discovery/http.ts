// Requests to a registry. Each has a connection of its own, which does not keep the process alive.
import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import type { RequestOptions } from 'node:https';
import type { Address } from '../targets/address.js';
import { CODINGS } from '../../core/http/body-codec.js';
import type { TlsOptions } from '../../core/options/tls.js';

export const MAX_REPLY_BYTES = 64 * 2 ** 20;
export const tooLarge = (): Error => new Error(`the reply is larger than ${MAX_REPLY_BYTES} bytes`);

export interface RegistryCall {
  server: Address;
  tls: TlsOptions | undefined;
  path: string;
  headers: RequestOptions['headers'];
  signal: AbortSignal;
  /** For the whole reply, body included. */
  timeout: number;
}

/** The caller ends the request, and listens for its errors. */
export function startRequest({ server, tls, path, headers, signal, timeout }: RegistryCall): ClientRequest {
  signal.throwIfAborted();
  const { hostname, port, secure } = server;
  const client = secure ? (require('node:https') as typeof import('node:https')) : http;
  const req = client.request({ ...tls, hostname, port, path, headers, agent: false });
  let res: IncomingMessage | undefined;
  const cut = (error: Error): void => void (res ?? req).destroy(error);
  const cancel = (): void => cut(new Error('cancelled'));
  const timer = setTimeout(
    () => cut(new Error(`no answer within ${Math.round(timeout)} ms`)),
    timeout,
  ).unref();
  signal.addEventListener('abort', cancel);
  return req
    .once('socket', (socket) => socket.unref())
    .once('response', (response) => (res = response.on('error', () => {})))
    .once('close', () => {
      clearTimeout(timer);
      signal.removeEventListener('abort', cancel);
    });
}

/** Resolves when the headers are in. The caller reads the body or destroys it. */
export function get(call: RegistryCall): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    startRequest(call).once('response', resolve).on('error', reject).end();
  });
}

export async function readText(res: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of res as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MAX_REPLY_BYTES) throw tooLarge();
    chunks.push(chunk);
  }
  if (size === 0) return '';
  const decode = CODINGS.get(res.headers['content-encoding']?.toLowerCase() ?? 'identity');
  if (!decode) throw new Error('the reply has an unknown content coding');
  return (await decode(Buffer.concat(chunks), { maxOutputLength: MAX_REPLY_BYTES })).toString();
}
