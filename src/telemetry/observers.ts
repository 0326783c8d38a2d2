import type { PolicyContext, RequestObserver } from '../core/policy/context.js';
import type { AttemptObserver } from '../upstream/targets/attempt.js';
import { AccessLog } from './logs/access-log.js';
import type { AccessLogSettings } from './logs/options.js';
import { traceAttempts, traceRequests } from './traces/trace-observer.js';

export interface Observers {
  requests: RequestObserver[];
  attempts: AttemptObserver[];
}

export function createObservers(
  accessLog: AccessLogSettings | undefined,
  { serviceId }: PolicyContext,
): Observers {
  const requests = [traceRequests(serviceId)];
  if (accessLog) requests.push(new AccessLog(accessLog, serviceId));
  return { requests, attempts: [traceAttempts] };
}
