// OpenTelemetry's semantic conventions for HTTP, less the query, which may hold credentials.
import type { Attributes } from '@opentelemetry/api';
import { publicHost, publicProtocol } from '../../core/http/client.js';
import type { Exchange } from '../../core/http/exchange.js';
import { grpcCodeOf, type GrpcStatus } from '../../core/http/grpc-status.js';
import type { AttemptRecord } from '../../upstream/targets/attempt.js';
import { arrival, barePath } from '../logs/arrival.js';

const KNOWN_METHODS = new Set('CONNECT DELETE GET HEAD OPTIONS PATCH POST PUT QUERY TRACE'.split(' '));
const AUTHORITY = /^(?:\[([\da-f:.]{2,45})\]|([\w.-]{1,253}))(?::(\d{1,5}))?$/i;
const MAX_USER_AGENT = 512;

export const spanVerb = (method: string): string => (KNOWN_METHODS.has(method) ? method : 'HTTP');

const methodAttributes = (method: string): Attributes =>
  KNOWN_METHODS.has(method)
    ? { 'http.request.method': method }
    : { 'http.request.method': '_OTHER', 'http.request.method_original': method };

export const grpcAttributes = (status: GrpcStatus): Attributes => ({
  'rpc.system': 'grpc',
  'rpc.grpc.status_code': grpcCodeOf(status),
});

export function requestAttributes(service: string, exchange: Exchange): Attributes {
  const { received, res, trust, requestId } = exchange;
  const { method, path, client } = arrival(received, trust);
  const attributes = methodAttributes(method);
  attributes['url.path'] = path;
  attributes['breakwater.service'] = service;
  attributes['breakwater.request_id'] = requestId;
  if (!res) return attributes;
  const { trusted } = exchange;
  const [, ipv6, name, port] = AUTHORITY.exec(publicHost(received, trusted) ?? '') ?? [];
  return Object.assign(attributes, {
    'url.scheme': publicProtocol(received, trusted),
    'server.address': ipv6 ?? name,
    'server.port': port === undefined ? undefined : Number(port),
    'client.address': client,
    'network.protocol.version': received.httpVersion,
    'user_agent.original': received.headers['user-agent']?.slice(0, MAX_USER_AGENT),
  });
}

export function attemptAttributes(service: string, { exchange, target, hedge }: AttemptRecord): Attributes {
  const { origin, basePath, hostname, port } = target.address;
  return Object.assign(methodAttributes(exchange.method), {
    'url.full': origin + barePath(basePath + (exchange.rewrittenPath ?? exchange.path)),
    'server.address': hostname,
    'server.port': port,
    'http.request.resend_count': exchange.attempts > 1 ? exchange.attempts - 1 : undefined,
    'breakwater.service': service,
    'breakwater.hedge': hedge || undefined,
  });
}
