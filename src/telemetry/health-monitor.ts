import type { ServiceFigures, TargetFigures } from './metrics/figures.js';
import { openServices } from './metrics/open-services.js';
import { Unfit, type TargetStatus } from '../upstream/targets/target.js';

/** `down` when no target can take a request, `degraded` when only some can. */
export type ServiceState = 'up' | 'degraded' | 'down';

export interface ServiceHealth {
  status: ServiceState;
  targets: Record<string, Pick<TargetStatus, 'healthy' | 'circuit' | 'lastCheck' | 'lastError'>>;
}

export function serviceState(targets: readonly TargetFigures[], routerOnly: boolean): ServiceState {
  if (routerOnly && targets.length === 0) return 'up';
  const serving = targets.filter(({ inService }) => inService);
  if (!serving.some(({ healthy, circuit }) => healthy && circuit !== 'open')) return 'down';
  const sound = ({ healthy, circuit, unfit }: TargetFigures): boolean =>
    healthy && circuit === 'closed' && !(unfit & (Unfit.Ejected | Unfit.Unchecked));
  return serving.every(sound) ? 'up' : 'degraded';
}

export function serviceHealth({ targets, routerOnly }: ServiceFigures): ServiceHealth {
  const entries = targets.map((target) => {
    const { healthy, circuit, lastCheck, lastError } = target.status();
    return [target.url, { healthy, circuit, lastCheck, lastError }] as const;
  });
  return { status: serviceState(targets, routerOnly), targets: Object.fromEntries(entries) };
}

export const healthMonitor = {
  /** The health of every open proxy, by service id. */
  getStatus(): Record<string, ServiceHealth> {
    return Object.fromEntries([...openServices].map(([id, service]) => [id, serviceHealth(service)]));
  },
};
