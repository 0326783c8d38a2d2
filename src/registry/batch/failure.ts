// How a batch fails.
import { GatewayError, type ErrorCode } from '../../core/http/errors.js';
import type { HeaderMap } from '../../core/http/headers.js';
import { stringifyJson } from '../../core/http/json.js';
import { bufferReply, type Reply } from '../../core/http/reply.js';
import type { BatchResponse } from './options.js';

/** The client's text, cut to a length that suits a message. */
export const quoted = (text: string): string =>
  JSON.stringify(text.length > 100 ? `${text.slice(0, 100)}...` : text);

/** `at` is a JSON pointer into the script. */
export function scriptError(message: string, at?: string): GatewayError {
  return new GatewayError('bad_request', { message: at ? `${message} (at ${quoted(at)})` : message });
}

export function tooLarge(maxBytes: number): GatewayError {
  return new GatewayError('response_too_large', { message: `The batch's results pass ${maxBytes} bytes` });
}

export const privateJson = (status: number, body: Buffer, headers?: HeaderMap): Reply =>
  bufferReply(status, 'application/json; charset=utf-8', body, { 'cache-control': 'no-store', ...headers });

const CODES: Record<number, ErrorCode> = {
  401: 'unauthorized',
  403: 'forbidden',
  404: 'not_found',
  405: 'method_not_allowed',
  409: 'conflict',
  413: 'payload_too_large',
  429: 'rate_limited',
  504: 'timeout',
};

/** A call whose status ends the batch, under `processResponse: 'body'`. The batch answers with that status. */
export class CallFailure extends GatewayError {
  constructor(private readonly response: BatchResponse) {
    const { statusCode, service } = response;
    const code =
      CODES[statusCode] ?? (statusCode >= 400 && statusCode < 500 ? 'bad_request' : 'upstream_broken');
    super(code, { message: `The call to ${quoted(service.name)} was answered with ${statusCode}` });
  }

  override toReply(): Reply {
    const { code, message, response } = this;
    const headers: HeaderMap = {};
    for (const name of ['retry-after', 'www-authenticate'])
      if (response.headers[name] !== undefined) headers[name] = response.headers[name];
    // `processResponse: 'body'` hides the calls' headers from clients, so the error omits them too.
    const body = stringifyJson({ error: code, message, call: { ...response, headers: undefined } });
    return privateJson(response.statusCode < 400 ? 502 : response.statusCode, Buffer.from(body), headers);
  }
}
