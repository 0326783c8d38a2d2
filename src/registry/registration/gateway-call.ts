// One call from a service to the registration API.
import { randomUUID } from 'node:crypto';
import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { z } from 'zod';
import { isPlainObject } from '../../core/options/plain.js';
import { parseTargetUrl } from '../../upstream/targets/address.js';
import { NONCE_HEADER, sign, SIGNATURE_HEADER, TIME_HEADER } from './signature.js';

const MAX_REPLY_BYTES = 65_536;

export interface GatewayAddress {
  url: string;
  secret: string;
}

const error =
  'the http:// or https:// URL where the registration API is mounted, with no query or credentials';
export const gatewayUrl = z.string({ error }).refine(
  (value) => {
    const address = parseTargetUrl(value);
    return address !== undefined && address.authorization === undefined;
  },
  { error },
);

export interface CallOptions {
  hmac: boolean;
  timeout: number;
  /** A call in the background does not keep the process alive. */
  background: boolean;
  signal?: AbortSignal | undefined;
}

export interface GatewayAnswer {
  status: number;
  /** Empty unless the reply was a JSON object. */
  body: Record<string, unknown>;
}

/** Uses a new connection, which cannot be stale, and follows no redirect, which could lead the secret elsewhere. */
export async function callGateway(
  { url, secret }: GatewayAddress,
  path: string,
  payload: object,
  { hmac, timeout, background, signal }: CallOptions,
): Promise<GatewayAnswer> {
  const { origin, basePath, secure } = parseTargetUrl(url)!;
  const { request } = (secure ? require('node:https') : require('node:http')) as typeof import('node:http');
  const body = JSON.stringify(payload);
  const headers = {
    'content-type': 'application/json',
    ...(hmac ? signedHeaders(secret, path, body) : { authorization: `Bearer ${secret}` }),
  };
  const req = request(origin + basePath + path, { method: 'POST', headers, agent: false, signal });
  if (background) req.on('socket', (socket) => socket.unref());
  const timer = setTimeout(() => req.destroy(new Error(`no answer in ${timeout} ms`)), timeout).unref();
  try {
    const res = await new Promise<IncomingMessage>((resolve, reject) =>
      req.on('response', resolve).on('error', reject).end(body),
    );
    return { status: res.statusCode!, body: await readJson(res) };
  } finally {
    clearTimeout(timer);
    req.destroy();
  }
}

function signedHeaders(secret: string, path: string, body: string): OutgoingHttpHeaders {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const nonce = randomUUID();
  const signature = sign(secret, { method: 'POST', path, timestamp, nonce, body });
  return { [TIME_HEADER]: timestamp, [NONCE_HEADER]: nonce, [SIGNATURE_HEADER]: signature };
}

async function readJson(res: IncomingMessage): Promise<Record<string, unknown>> {
  let text = '';
  for await (const chunk of res.setEncoding('utf8')) {
    text += chunk as string;
    if (text.length > MAX_REPLY_BYTES) return {};
  }
  try {
    const value: unknown = JSON.parse(text);
    return isPlainObject(value) ? value : {};
  } catch {
    return {};
  }
}
