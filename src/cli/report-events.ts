// A gateway run from a config file has no event listeners, so the events that operators need are printed.
import { asError } from '../core/http/errors.js';
import type { ServiceRegistry } from '../registry/registry.js';
import { isBack } from '../telemetry/metrics/figures.js';
import { openServices } from '../telemetry/metrics/open-services.js';

/** In each period, an error is printed only once, and at most `MAX_LINES` lines in all. */
const PERIOD = 10_000;
const MAX_LINES = 100;

const TARGET_EVENTS = {
  'circuit-open': 'circuit opened for',
  'circuit-close': 'circuit closed for',
  'target-unhealthy': 'health check failed for',
  'target-healthy': 'health check passed again for',
  'target-ejected': 'ejected',
  'target-drained': 'drained',
  'target-enabled': 'enabled',
} as const;

export function reportEvents(registry: ServiceRegistry, label = ''): void {
  const printed = new Set<string>();
  setInterval(() => printed.clear(), PERIOD).unref();
  const print = (serviceId: string, what: string, once: boolean): void => {
    const line = `${serviceId}: ${what}`.replace(/\p{Cc}+/gu, ' ').slice(0, 500);
    if (printed.size >= MAX_LINES || printed.has(line)) return;
    printed.add(once ? line : String(printed.size));
    console.error(`${new Date().toISOString()} ${label}${line}`);
  };
  for (const [event, what] of Object.entries(TARGET_EVENTS)) {
    registry.on(event as 'circuit-open', (id, target) => print(id, `${what} ${target}`, false));
  }
  registry.on('target-restored', (id, target) => {
    if (isBack(openServices.get(id), target)) print(id, `restored ${target}`, false);
  });
  registry.on('discovery-error', (id, error) => print(id, `discovery failed: ${error.message}`, true));
  registry.on('store-error', (id, error) => print(id, `the store failed: ${error.message}`, true));
  registry.on('error', (id, { code, cause, message }) =>
    print(id, `${code}: ${cause === undefined ? message : asError(cause).message}`, true),
  );
}
