// A service under other policies: a pipeline of its own, on the service's targets and whatever state it leaves alone.
import { createHash } from 'node:crypto';
import type { PolicyContext } from '../core/policy/context.js';
import { Resources, type Renewal } from '../core/policy/resources.js';
import type { Reporter } from '../core/policy/events.js';
import type { Scheduler } from '../core/time/scheduler.js';
import type { ServiceRecord } from '../telemetry/metrics/open-services.js';
import type { Active } from './active.js';
import type { Pipeline } from './compose.js';
import type { ProxySettings } from './options.js';

export type Overrides = Record<string, unknown>;

/** What an entrance needs of a service, or of a variant of one. */
export interface Endpoint {
  readonly pipeline: Pipeline;
  readonly record: ServiceRecord;
  readonly events: Reporter;
  readonly scheduler: Scheduler;
  readonly closing: Promise<void> | undefined;
  enter(request: Active): void;
  exit(request: Active): void;
}

/** An override of these has state of its own, even with the service's settings. Their resources start with the name. */
const STATEFUL = ['rateLimit', 'cache'];

export class Variant implements Endpoint {
  readonly resources = new Resources();
  readonly record;
  readonly events;
  readonly scheduler;
  overrides!: Overrides;
  pipeline!: Pipeline;

  constructor(private readonly service: Endpoint) {
    this.record = service.record;
    this.events = service.events;
    this.scheduler = service.scheduler;
  }

  get closing(): Promise<void> | undefined {
    return this.service.closing;
  }

  enter(request: Active): void {
    this.service.enter(request);
  }

  exit(request: Active): void {
    this.service.exit(request);
  }
}

/** Takes the service's resource where the settings are the same, and keeps the others in `own`. */
export function borrowing(
  shared: Pick<Resources, 'find'>,
  own: Renewal,
  overrides: Overrides,
): PolicyContext['keep'] {
  const apart = STATEFUL.filter((policy) => overrides[policy] !== undefined);
  return <Kept extends object>(name: string, settings: unknown, create: () => Kept) => {
    const found = apart.some((policy) => name.startsWith(policy)) ? undefined : shared.find(name, settings);
    return (found as Kept | undefined) ?? own.keep(name, settings, create);
  };
}

/** Keeps apart, also in a shared store, the entries of a variant that sends other claims or stores by other rules. */
export function cachePartition(own: ProxySettings, service: ProxySettings): string | undefined {
  const [mine, usual] = [own, service].map(({ auth, cache }) =>
    JSON.stringify([auth?.jwt?.forwardClaims ?? {}, { ...cache, store: undefined }], (_, value: unknown) =>
      typeof value === 'function' ? String(value) : value,
    ),
  );
  return mine === usual ? undefined : createHash('sha256').update(mine!).digest('base64url');
}

/** A variant that inherits its limit counts together with the service. */
export const limitScope = (name: string, { rateLimit }: Overrides): string | undefined =>
  rateLimit === undefined ? undefined : `@${name}`;
