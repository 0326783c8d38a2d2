// Checks the arguments of a call to a service.
import { METHODS } from 'node:http';
import { isJsonType, parseContentType } from '../../core/http/content-type.js';
import { checkedHeaders, type HeaderMap } from '../../core/http/headers.js';
import { parseJson, stringifyJson } from '../../core/http/json.js';
import { encodeRequestBody } from '../../core/http/request-body.js';
import { isPlainObject } from '../../core/options/plain.js';
import { quoted, scriptError } from './failure.js';

export interface Call {
  service: string;
  method: string;
  path: string;
  headers: HeaderMap;
  /** `value` is what a body parser would have made of the bytes. */
  body: { bytes: Buffer; value: unknown } | undefined;
  at: string;
}

const ARGUMENTS = ['path', 'method', 'headers', 'body'];
/** As for fetch. TRACE would show a page's scripts the cookies and tokens that were sent. */
const REFUSED_METHODS = ['CONNECT', 'TRACE'];
/** Node's limit for the head of a request that comes over a socket. */
const MAX_HEAD = 16 * 1024;

export function parseCall(
  service: { name: string; method: string | undefined },
  args: unknown,
  at: string,
): Call {
  if (!isPlainObject(args) || typeof args.path !== 'string' || !args.path.startsWith('/'))
    throw scriptError('A call needs a "path" that starts with "/"', at);
  const stray = Object.keys(args).find((key) => !ARGUMENTS.includes(key));
  if (stray !== undefined) throw scriptError(`Not supported in a call: ${quoted(stray)}`, at);
  const method = checkedMethod(service.method, args.method, at);
  const headers = scriptHeaders(args.headers ?? {}, at);
  if (args.path.length + JSON.stringify(headers).length > MAX_HEAD)
    throw scriptError(`A call's path and headers pass ${MAX_HEAD} bytes`, at);
  return {
    service: service.name,
    method,
    path: args.path,
    headers,
    body: encode(args.body, headers, at),
    at,
  };
}

function checkedMethod(named: string | undefined, given: unknown, at: string): string {
  const chosen = given ?? named;
  if (typeof chosen !== 'string') throw scriptError('A call needs a method', at);
  const method = chosen.toUpperCase();
  if (!METHODS.includes(method) || REFUSED_METHODS.includes(method))
    throw scriptError(`The method ${quoted(chosen)} is not supported`, at);
  if (named !== undefined && named.toUpperCase() !== method) throw scriptError('A call has two methods', at);
  return method;
}

function scriptHeaders(given: unknown, at: string): HeaderMap {
  const isValue = (value: unknown): boolean => typeof value === 'string' || typeof value === 'number';
  if (!isPlainObject(given) || !Object.values(given).every(isValue))
    throw scriptError('"headers" must be an object of texts', at);
  try {
    return checkedHeaders(given);
  } catch {
    throw scriptError('"headers" has a name or value that HTTP does not allow', at);
  }
}

function encode(given: unknown, headers: HeaderMap, at: string): Call['body'] {
  if (given === undefined || given === null || given === '') return undefined;
  delete headers['content-length'];
  try {
    const json = isJsonType(parseContentType(headers['content-type']).type);
    const bytes = encodeRequestBody(given, headers);
    // A copy, since a hook may change it, and other parts of the script may share it.
    const value =
      typeof given !== 'string' ? parseJson(stringifyJson(given)) : json ? parseJson(given) : given;
    return { bytes, value: typeof value === 'string' ? given : value };
  } catch {
    throw scriptError('"body" does not fit its content type', at);
  }
}
