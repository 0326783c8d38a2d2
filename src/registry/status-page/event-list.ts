// Recent events. Changes of state come from the registry's events. What happens to single requests is read from the
// counters, so that no request has a listener to call.
import type { Counters } from '../../core/policy/counters.js';
import { isBack } from '../../telemetry/metrics/figures.js';
import type { StatusSource } from './source.js';

const MAX_EVENTS = 100;
/** A repeat within this time adds to the earlier entry, so that one noisy service cannot flush the list. */
const MERGE_WINDOW = 30_000;

type Level = 'good' | 'info' | 'warn' | 'bad';

export interface StatusEvent {
  /** Of its latest occurrence, in milliseconds since 1970. */
  time: number;
  level: Level;
  service: string;
  text: string;
  target: string | undefined;
  count: number;
}

const TARGET_EVENTS = [
  ['circuit-open', 'bad', 'Circuit opened'],
  ['circuit-half-open', 'warn', 'Circuit half-open'],
  ['circuit-close', 'good', 'Circuit closed'],
  ['target-unhealthy', 'bad', 'Target unhealthy'],
  ['target-healthy', 'good', 'Target healthy'],
  ['target-drained', 'warn', 'Drained'],
  ['target-enabled', 'good', 'Enabled'],
] as const;

/** Every event that the list follows. */
export const LISTED_EVENTS = [
  ...TARGET_EVENTS.map(([name]) => name),
  'target-restored',
  'target-ejected',
  'targets-changed',
] as const;

/** The counts that targets cause. Their events name the targets that failed in the same second. */
const BY_TARGETS = new Set<keyof Counters>(['errors', 'failovers', 'retriesDenied']);
const MAX_NAMED = 3;

const COUNTED: [keyof Counters, Level, string][] = [
  ['errors', 'bad', 'Request failed'],
  ['failovers', 'warn', 'Failed over'],
  ['retriesDenied', 'warn', 'Retry budget spent'],
  ['overloaded', 'warn', 'Refused as overloaded'],
  ['rateLimited', 'info', 'Rate limited'],
  ['storeErrors', 'bad', 'Store call failed'],
  ['discoveryErrors', 'bad', 'Discovery failed'],
];

function named(targets: string[]): string | undefined {
  const more = targets.length > MAX_NAMED ? ` and ${targets.length - MAX_NAMED} more` : '';
  return targets.slice(0, MAX_NAMED).join(', ') + more || undefined;
}

export class EventList {
  /** Newest first. */
  readonly events: StatusEvent[] = [];

  constructor(source: StatusSource) {
    for (const [name, level, text] of TARGET_EVENTS)
      source.events.on(name, (service, target) => this.add(service, level, text, target));
    source.events.on('target-restored', (service, target) => {
      if (isBack(source.figures(service), target)) this.add(service, 'info', 'Ejection ended', target);
    });
    source.events.on('target-ejected', (service, target, { reason }) =>
      this.add(service, 'warn', `Ejected for ${reason}`, target),
    );
    source.events.on('targets-changed', (service, urls) =>
      this.add(
        service,
        'info',
        `Now has ${urls.length} ${urls.length === 1 ? 'target' : 'targets'}`,
        named(urls),
      ),
    );
  }

  addCounted(service: string, before: Counters, after: Counters, failing: string[]): void {
    for (const [field, level, text] of COUNTED)
      if (after[field] > before[field])
        this.add(
          service,
          level,
          text,
          BY_TARGETS.has(field) ? named(failing) : undefined,
          after[field] - before[field],
        );
  }

  private add(service: string, level: Level, text: string, target?: string, count = 1): void {
    const { events } = this;
    const time = Date.now();
    const index = events.findIndex(
      (event) => event.service === service && event.text === text && event.target === target,
    );
    if (index >= 0 && time - events[index]!.time < MERGE_WINDOW) count += events.splice(index, 1)[0]!.count;
    if (events.unshift({ time, level, service, text, target, count }) > MAX_EVENTS) events.pop();
  }
}
