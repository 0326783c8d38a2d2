// A request's first line and headers as text. Hooks and middleware can set anything, so all of it is checked here.
import { FIELD_VALUE, TOKEN } from '../../../core/http/headers.js';
import { headerName, spell, type Spellings } from '../../../core/http/spelling.js';
import type { UpstreamRequest } from '../types.js';

const PATH = /^\/[\x21-\x7e]*$/;
const WHOLE_URL = /^http:\/\/[\x21-\x7e]+$/;

/** Methods that give a body a meaning. A server may leave that of any other unread. */
export const EXPECTS_BODY: ReadonlySet<string> = new Set([
  'POST',
  'PUT',
  'PATCH',
  'QUERY',
  'PROPFIND',
  'PROPPATCH',
]);

export function checkPath({ path, absoluteForm }: UpstreamRequest): void {
  if (!(absoluteForm ? WHOLE_URL : PATH).test(path)) throw new TypeError('The path is not valid');
}

/** All but the body's framing, the last line break and the blank line. Throws if it cannot be written as HTTP. */
export function requestHead(request: UpstreamRequest, spellings: Spellings, keepAlive: boolean): string {
  const { method, path, headers, upgrade } = request;
  if (!TOKEN.test(method)) throw new TypeError('The method is not valid');
  checkPath(request);
  let head = `${method} ${path} HTTP/1.1`;
  for (let index = 0; index < headers.length; index += 2)
    head += line(spell(headers[index]!, spellings), headers[index + 1]!);
  head += lineStart(spell('connection', spellings));
  if (upgrade !== undefined) return `${head}Upgrade${line(spell('upgrade', spellings), upgrade)}`;
  return head + (keepAlive ? 'keep-alive' : 'close');
}

/** The end of the head, for a body of this length. `undefined` stands for one that is not known. */
export function framing(
  { method, body }: UpstreamRequest,
  spellings: Spellings,
  length: number | undefined,
): string {
  if (length === undefined) return `${lineStart(spell('transfer-encoding', spellings))}chunked\r\n\r\n`;
  const announced = length > 0 || Buffer.isBuffer(body) || EXPECTS_BODY.has(method);
  return announced ? `${lineStart(spell('content-length', spellings))}${length}\r\n\r\n` : '\r\n\r\n';
}

/** The end of a chunked body. */
export function lastChunk({ trailers }: UpstreamRequest): Buffer {
  const fields = Object.entries(trailers?.() ?? {}).map(([name, value]) => line(name, String(value)));
  return Buffer.from(`0${fields.join('')}\r\n\r\n`, 'latin1');
}

/** Starts with the break that ends the line before it. */
function line(name: string, given: string | number | boolean | null): string {
  return lineStart(name) + headerValue(name, given);
}

function lineStart(name: string): string {
  const found = headerName(name);
  if (!found) throw new TypeError('The name of a header is not valid');
  return found.lineStart;
}

/** Throws if it cannot be written as HTTP. */
export function headerValue(name: string, given: string | number | boolean | null): string {
  const value = typeof given === 'string' ? given : primitiveText(given);
  if (value === undefined || !FIELD_VALUE.test(value))
    throw new TypeError(`The value of the header "${name}" is not valid`);
  return value;
}

function primitiveText(value: number | boolean | null): string | undefined {
  if (value === null || value === undefined) return '';
  return typeof value === 'object' || typeof value === 'function' ? undefined : String(value);
}
