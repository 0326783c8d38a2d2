// Health queries through the `consul` package. Its own watch gives up on some errors, and has no jitter or rate limit.
import { EventEmitter } from 'node:events';
import type { ClientRequest, IncomingHttpHeaders, IncomingMessage, RequestOptions } from 'node:http';
import type { Address } from '../../targets/address.js';
import { MAX_REPLY_BYTES, startRequest, tooLarge, type RegistryCall } from '../http.js';
import { statusError } from '../replies.js';
import type { ConsulSettings } from './options.js';

type Response = IncomingMessage & { body?: unknown };

interface Call {
  ctx: { limits: Pick<RegistryCall, 'signal' | 'timeout'> };
  transport: { request(options: RequestOptions): ClientRequest };
}

/** The package's types leave out blocking queries and extensions, which is why its version is pinned. */
interface Library {
  health: { service(options: object): Promise<[Response, unknown]> };
  _ext(event: 'onRequest', extension: (call: Call, next: () => void) => void): void;
}

export interface HealthReply {
  headers: IncomingHttpHeaders;
  body: unknown;
}

export class ConsulClient {
  private readonly library: Library;

  constructor(
    server: Address,
    private readonly settings: ConsulSettings,
  ) {
    const Consul = require('consul') as new (options: object) => Library;
    const { namespace, tls } = settings;
    // The package accepts `ns` but never sends it.
    const headers = namespace ? { 'x-consul-namespace': namespace } : {};
    this.library = new Consul({ baseUrl: `${server.origin}/v1`, headers });
    // Use our transport: the package's cannot reach IPv6 addresses, and its sockets and timer keep the process alive.
    this.library._ext('onRequest', (call, next) => {
      call.transport = {
        request: ({ path, headers }) =>
          guard(startRequest({ server, tls, path: path!, headers, ...call.ctx.limits })),
      };
      next();
    });
  }

  async health(
    service: string,
    blocking: { index: string; wait: string } | undefined,
    limits: Call['ctx']['limits'],
  ): Promise<HealthReply> {
    const { token, dc, tags, partition, stale, onlyPassing: passing } = this.settings;
    const ctx = Object.assign(new EventEmitter(), { includeResponse: true, limits });
    const tag = tags.length > 0 ? tags : undefined;
    const query = { service, token, dc, tag, partition, stale, passing, ...blocking, ctx };
    try {
      const [{ headers }, body] = await this.library.health.service(query);
      return { headers, body };
    } catch (error) {
      const { response, isCodec } = error as { response?: Response; isCodec?: boolean };
      if (response && response.statusCode !== 200)
        throw statusError(response.statusCode, typeof response.body === 'string' ? response.body : '');
      throw isCodec ? new Error('the reply is not JSON') : error;
    }
  }
}

/** The package buffers without limit, and never settles when a body is cut short. */
function guard(req: ClientRequest): ClientRequest {
  return req.once('response', (res) => {
    let size = 0;
    res.on('error', (error) => req.emit('error', error));
    res.on('data', (chunk: Buffer) => {
      if ((size += chunk.length) > MAX_REPLY_BYTES) res.destroy(tooLarge());
    });
  });
}
