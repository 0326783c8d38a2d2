// What http-proxy-3 is given in place of the client's request and response, which outlive any one attempt.
import type { ClientRequest } from 'node:http';
import { spell, type Spellings } from '../../../core/http/spelling.js';
import { checkPath, headerValue } from '../http1/request-head.js';
import type { UpstreamRequest } from '../types.js';

const OPEN_SOCKET = { destroyed: false };

/** The call relays the reply, and hears from its attempt when the client leaves. */
export const NO_RESPONSE = { headersSent: false, finished: true, on(): void {} };

export class RequestView<Owner extends { onRequest(proxyReq: ClientRequest): void }> {
  readonly method: string;
  readonly url: string;
  readonly headers: Record<string, string | string[]> = Object.create(null) as Record<string, string>;
  readonly httpVersionMajor = 1;
  readonly socket = OPEN_SOCKET;

  /** Throws if the request cannot be written as HTTP. Node checks the method and the headers' names. */
  constructor(
    readonly call: Owner,
    request: UpstreamRequest,
    spellings: Spellings,
    keepAlive: boolean,
  ) {
    const { method, path, headers, upgrade } = request;
    checkPath(request);
    this.method = method;
    this.url = path;
    for (let index = 0; index < headers.length; index += 2) {
      const name = spell(headers[index]!, spellings);
      const value = headerValue(name, headers[index + 1]!);
      const earlier = this.headers[name];
      this.headers[name] = earlier === undefined ? value : [earlier, value].flat();
    }
    const persistence = keepAlive ? 'keep-alive' : 'close';
    this.headers[spell('connection', spellings)] = upgrade === undefined ? persistence : 'Upgrade';
    if (upgrade !== undefined) this.headers[spell('upgrade', spellings)] = upgrade;
  }

  on(): void {}

  /** The call writes the body once there is a socket, so that a failed connection uses none of it up. */
  pipe(proxyReq: ClientRequest): void {
    this.call.onRequest(proxyReq);
  }
}
