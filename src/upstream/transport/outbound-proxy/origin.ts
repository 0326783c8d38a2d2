// A plain HTTP target behind an outbound proxy. Most proxies allow CONNECT to port 443 alone, so a request is handed
// to the proxy with its whole URL, unless it needs a connection of its own to the target.
import { discard } from '../../../core/http/reply.js';
import type { Address } from '../../targets/address.js';
import {
  codedError,
  TransportError,
  type CallListener,
  type Origin,
  type PendingCall,
  type UpstreamRequest,
} from '../types.js';

export class ProxiedOrigin implements Origin {
  constructor(
    private readonly target: Address,
    private readonly proxy: Address,
    private readonly toProxy: Origin,
    private readonly tunnelled: Origin,
  ) {}

  send(request: UpstreamRequest, listener: CallListener): PendingCall {
    if (this.needsTunnel(request)) return this.tunnelled.send(request, listener);
    const { authorization } = this.proxy;
    const forwarded: UpstreamRequest = {
      ...request,
      path: this.target.origin + request.path,
      absoluteForm: true,
      headers: authorization ? [...request.headers, 'proxy-authorization', authorization] : request.headers,
      // Some proxies close after every reply without saying so, which would lose a request that cannot be sent again.
      ...(request.reuse === 'safe' && { reuse: 'none', close: true }),
    };
    return this.toProxy.send(forwarded, withoutChallenge(listener));
  }

  drain(): void {
    this.toProxy.drain();
    this.tunnelled.drain();
  }

  /** A proxy drops Upgrade, shares its connections, and replaces Host. A path with no "/" would run into the host. */
  private needsTunnel({ upgrade, login, headers, path }: UpstreamRequest): boolean {
    if (upgrade !== undefined || login !== undefined || !path.startsWith('/')) return true;
    const host = headers.findIndex((name, index) => index % 2 === 0 && name === 'host');
    return headers[host + 1] !== this.target.host;
  }
}

/** A 407 is about the gateway's credentials, and the client can do nothing with it. */
function withoutChallenge(listener: CallListener): CallListener {
  let refused = false;
  return {
    onReply(reply) {
      if (reply.status !== 407) return listener.onReply(reply);
      refused = true;
      discard(reply);
      // It counts as sent, because nothing proves that the target did not write it.
      const cause = codedError('EACCES', 'The outbound proxy answered 407');
      listener.onFailure(new TransportError('connection', true, cause));
    },
    onInterim: (status, headers) => listener.onInterim?.(status, headers),
    onFailure: (error) => listener.onFailure(error),
    onEnd(error, trailers) {
      if (!refused) listener.onEnd(error, trailers);
    },
  };
}
