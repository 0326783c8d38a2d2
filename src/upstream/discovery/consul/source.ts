// Follows a service with blocking queries. After a failure it is started again, and so begins without an index.
import type { IncomingHttpHeaders } from 'node:http';
import { parseTargetUrl } from '../../targets/address.js';
import { originOf } from '../host.js';
import { Pacer, pause } from '../pacer.js';
import type { DiscoveryListener } from '../provider.js';
import { failureOf } from '../replies.js';
import type { SourceRequest, WatchedSource } from '../source.js';
import { ConsulClient } from './client.js';
import { targetsOf } from './entries.js';
import type { ConsulSettings } from './options.js';

const MAX_WAIT = 600_000;
const ACL_FILTERED = 'the token may not see every instance; it needs service:read and node:read';

export function consulSource(settings: ConsulSettings): WatchedSource {
  const { host, port, tls, secure = tls !== undefined, token } = settings;
  const server = parseTargetUrl(originOf(secure ? 'https' : 'http', host, port)!)!;
  const who = `Consul at ${server.origin}`;

  async function follow(request: SourceRequest, listener: DiscoveryListener): Promise<never> {
    const { serviceName, refreshInterval, timeout, signal } = request;
    const client = new ConsulClient(server, settings);
    const pacer = new Pacer();
    const wait = Math.ceil(Math.min(refreshInterval, MAX_WAIT));
    // The server adds up to a sixteenth to the wait.
    const blockingTimeout = (wait * 17) / 16 + timeout;
    let index = 0n;
    for (;;) {
      await pacer.turn(signal);
      const blocking = index > 0n ? { index: String(index), wait: `${wait}ms` } : undefined;
      const limits = { signal, timeout: blocking ? blockingTimeout : timeout };
      const { headers, body } = await client.health(serviceName, blocking, limits);
      const targets = targetsOf(body, settings, request);
      const latest = indexOf(headers);
      if (headers['x-consul-results-filtered-by-acls'] === 'true') {
        if ((body as unknown[]).length === 0) throw new Error(ACL_FILTERED);
        request.warn(`${who}: ${ACL_FILTERED}`);
      }
      // The streaming back end never fills in the leader, so it always says "false".
      if (headers['x-consul-knownleader'] === 'false' && headers['x-consul-query-backend'] !== 'streaming')
        request.warn(`${who}: the cluster has no leader, so the list may be old`);
      if (latest === undefined) request.warn(`${who}: no X-Consul-Index in the reply, so changes come late`);
      listener.update(targets);
      index = latest === undefined ? 0n : nextIndex(index, latest);
      if (latest === undefined) await pause(refreshInterval, signal);
    }
  }

  return {
    watch: (request, listener) =>
      follow(request, listener).catch((error) => Promise.reject(failureOf(who, error, [token]))),
  };
}

function indexOf(headers: IncomingHttpHeaders): bigint | undefined {
  const text = String(headers['x-consul-index']);
  return /^\d{1,20}$/.test(text) ? BigInt(text) : undefined;
}

/** An index that went back means a restored server, so start over. A query with 0 would never block. */
function nextIndex(sent: bigint, received: bigint): bigint {
  if (received === 0n) return 1n;
  return received < sent ? 0n : received;
}
