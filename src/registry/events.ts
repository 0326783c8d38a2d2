import type { ServiceProxyEvents } from '../core/policy/events.js';

/** A service's events, with its id first. Circuit events have it there already. */
export type RegistryEvents = {
  [Name in keyof ServiceProxyEvents]: Name extends `circuit-${string}`
    ? ServiceProxyEvents[Name]
    : [serviceId: string, ...ServiceProxyEvents[Name]];
};
