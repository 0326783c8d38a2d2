// `proxy.fetch`: takes fetch's arguments into the pipeline, with no network hop of its own.
import type { IncomingHttpHeaders } from 'node:http';
import { isAnyArrayBuffer } from 'node:util/types';
import { appendHeader, type HeaderMap } from '../../core/http/headers.js';
import { toResponse } from './fetch-response.js';
import { callService } from './call.js';
import type { Endpoint } from '../variant.js';
import { callUrl } from '../../core/http/path.js';
import { Received } from '../../core/http/received.js';
import { madeUpRequest, type CallBody } from '../../core/node-internals/made-up-request.js';

const REDIRECTS = new Set([301, 302, 303, 307, 308]);

export async function fetchThrough(
  service: Endpoint,
  input: string | Request,
  options: RequestInit | undefined,
): Promise<Response> {
  const [path, init] = isRequest(input) ? fromRequest(input, options) : [input, options];
  if (typeof path !== 'string' || !/^(?:$|[/?])/.test(path))
    throw new TypeError('The path must be text that starts with "/"; the service decides the host');
  const { method, headers: given, body: source, redirect } = init ?? {};
  const signal = init?.signal ?? undefined;
  if (signal !== undefined && typeof signal.addEventListener !== 'function')
    throw new TypeError('"signal" must be an AbortSignal');

  // Request checks the method and headers, and encodes every kind of body. Its URL is never used.
  const request = new Request('http://localhost/', {
    method: method?.toUpperCase(),
    headers: given,
    body: source,
    redirect,
    duplex: 'half',
  });
  const headers: HeaderMap = {};
  for (const [name, value] of request.headers) appendHeader(headers, name, value);
  const body: CallBody = bytesOf(source) ?? request.body;
  if (Buffer.isBuffer(body)) frame(headers, body.length);
  else if (source instanceof Blob) frame(headers, source.size);
  else if (source instanceof FormData) frame(headers, await formLength(source));
  else if (body) frame(headers, statedLength(headers));
  else for (const name of ['content-length', 'transfer-encoding']) delete headers[name];

  const url = callUrl(path) || '/';
  const head = { method: request.method, url, headers, rawHeaders: [], httpVersion: '1.1', socket: null };
  const received = Received.fromData(head, () => madeUpRequest(head.method, url, headers, body));
  const response = toResponse(await callService(service, received, false, signal), request.method, signal);
  if (redirect === 'error' && REDIRECTS.has(response.status)) {
    await response.body?.cancel().catch(() => {});
    throw new TypeError(`The service answered with a redirect (${response.status})`);
  }
  return response;
}

/** Not `instanceof`: hosts and fetch libraries bring their own classes. */
const isRequest = (input: unknown): input is Request =>
  typeof (input as Request | undefined)?.url === 'string' && typeof (input as Request).clone === 'function';

/** The origin is dropped, since the service decides the host. As in fetch, `init` overrides the request. */
function fromRequest(request: Request, init: RequestInit | undefined): [string, RequestInit] {
  const { pathname, search } = new URL(request.url);
  if (request.bodyUsed && !init?.body) throw new TypeError("The request's body has already been read");
  return [
    pathname + search,
    {
      method: init?.method ?? request.method,
      headers: init?.headers ?? request.headers,
      body: init?.body ?? request.body,
      redirect: init?.redirect ?? request.redirect,
      signal: init?.signal === undefined ? request.signal : init.signal,
    },
  ];
}

/** A copy, since the caller is free to reuse its memory at once. */
function bytesOf(body: RequestInit['body']): Buffer | undefined {
  if (typeof body === 'string' || body instanceof URLSearchParams) return Buffer.from(String(body));
  if (ArrayBuffer.isView(body))
    return Buffer.from(new Uint8Array(body.buffer, body.byteOffset, body.byteLength));
  return isAnyArrayBuffer(body) ? Buffer.from(new Uint8Array(body)) : undefined;
}

/** Some servers refuse a chunked form. Encoding it without its files' contents gives the length without reading them. */
async function formLength(form: FormData): Promise<number> {
  const outline = new FormData();
  let contents = 0;
  for (const [name, value] of form) {
    if (typeof value !== 'string') contents += value.size;
    outline.append(name, typeof value === 'string' ? value : new File([], value.name, { type: value.type }));
  }
  return contents + (await new Response(outline).arrayBuffer()).byteLength;
}

function statedLength({ 'content-length': length }: IncomingHttpHeaders): number | undefined {
  if (length === undefined) return undefined;
  if (!/^\d{1,15}$/.test(length)) throw new TypeError('Content-Length must be a whole number');
  // A length of 0 would have the stream passed over in silence.
  return Number(length) || undefined;
}

function frame(headers: HeaderMap, length: number | undefined): void {
  delete headers[length === undefined ? 'content-length' : 'transfer-encoding'];
  if (length === undefined) headers['transfer-encoding'] = 'chunked';
  else headers['content-length'] = String(length);
}
