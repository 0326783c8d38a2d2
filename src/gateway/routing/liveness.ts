// Whether a side of a split can take a request, by what its health checks and circuits have found.
import { now } from '../../core/time/alarm.js';
import type { ProxyStatus } from '../../proxy/status.js';
import type { TargetStatus } from '../../upstream/targets/target.js';

/** A status costs by the number of targets, so that of a service with many usable ones is trusted for a moment. */
const MANY_TARGETS = 4;
const TRUSTED_FOR = 50;

// A half-open circuit takes one request at a time. It needs that one, or it would never close.
const isUsable = ({ healthy, drained, weight, circuit, inFlight, tunnels }: TargetStatus): boolean =>
  healthy &&
  !drained &&
  weight > 0 &&
  (circuit === 'closed' || (circuit === 'half-open' && inFlight === tunnels));

export function liveness(proxy: { status(): ProxyStatus }): () => boolean {
  let upUntil = 0;
  return () => {
    if (now() < upUntil) return true;
    const { status, targets } = proxy.status();
    if (status === 'down') return false;
    const usable = Object.values(targets).filter(isUsable).length;
    if (usable > MANY_TARGETS) upUntil = now() + TRUSTED_FOR;
    // A service with only a `router` is up with no targets.
    return status === 'up' || usable > 0;
  };
}
