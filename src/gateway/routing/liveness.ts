// Whether a side of a split can take a request, by what its health checks and circuits have found.
import type { ProxyStatus } from '../../proxy/status.js';
import { openServices } from '../../telemetry/metrics/open-services.js';
import type { Target, TargetStatus } from '../../upstream/targets/target.js';

// A half-open circuit takes one request at a time. It needs that one, or it would never close.
const isUsable = ({ healthy, drained, weight, circuit, inFlight, tunnels }: Target | TargetStatus): boolean =>
  healthy &&
  !drained &&
  weight > 0 &&
  (circuit === 'closed' || (circuit === 'half-open' && inFlight === tunnels));

export function liveness(proxy: { status(): ProxyStatus }): () => boolean {
  const [service, ...namesakes] = openServices.get(proxy.status().serviceId)?.members ?? [];
  // A service with only a `router` is up with no targets.
  if (service && namesakes.length === 0)
    return () =>
      service.pool.targets.length === 0 ? service.routerOnly : service.pool.targets.some(isUsable);
  // Several proxies in this process have the id, and only the status, which is slower, tells which targets are ours.
  return () => {
    const { status, targets } = proxy.status();
    return status === 'up' || Object.values(targets).some(isUsable);
  };
}
