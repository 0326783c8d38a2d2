// What the metrics and the status page read of a service. A process's own record fits, and so does the workers' sum.
import type { Target } from '../../upstream/targets/target.js';
import type { Member, ServiceRecord } from './open-services.js';

export type TargetFigures = Pick<
  Target,
  | 'url'
  | 'healthy'
  | 'circuit'
  | 'unfit'
  | 'down'
  | 'drained'
  | 'inService'
  | 'requests'
  | 'failures'
  | 'status'
>;

export interface ServiceFigures extends Omit<
  ServiceRecord,
  'members' | 'targets' | 'addGrpcStatus' | 'addResponse'
> {
  readonly members: Iterable<Pick<Member, 'policyStatus'>>;
  readonly targets: TargetFigures[];
}

export type FiguresById = ReadonlyMap<string, ServiceFigures>;

/** An ejection ends by the clock, so its end does not show that the target works. */
export function isBack(service: Pick<ServiceFigures, 'targets'> | undefined, url: string): boolean {
  return service?.targets.some((target) => target.url === url && target.unfit === 0 && !target.down) ?? false;
}
