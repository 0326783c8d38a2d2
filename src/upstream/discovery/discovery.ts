import type { Stage } from '../../core/http/exchange.js';
import type { PolicyContext, Resource } from '../../core/policy/context.js';
import type { Reporter } from '../../core/policy/events.js';
import type { TargetInput } from '../targets/options.js';
import { Follower, type FollowerListener, type FollowerSettings } from './follower.js';
import type { DiscoverySettings, DiscoveryType } from './options.js';
import type { DiscoveryProvider } from './provider.js';
import type { Source } from './source.js';
import { createSource } from './sources.js';
import { WaitingRoom } from './waiting-room.js';

export interface DiscoveryStatus {
  type: DiscoveryType;
  /** `waiting` before the first answer or failure; `failing` from a failure to the next answer. */
  state: 'waiting' | 'ok' | 'failing';
  /** When the source last gave a list, as an ISO time. */
  lastUpdate: string | null;
  /** Why it is failing, or what was wrong with the list in use. */
  lastError: string | null;
  /** Failures since the last list. */
  failures: number;
}

/** What discovery gets from its service. */
export interface DiscoveryHost {
  /** There when the service is in a registry. */
  registrations: DiscoveryProvider | undefined;
  hasTargets(): boolean;
  /** The URLs must have been checked. */
  setTargets(targets: readonly TargetInput[]): void;
}

export interface Discovery {
  /** Holds early requests until the first answer. */
  stage: Stage | undefined;
  /** Once true, the static `targets` no longer count. */
  readonly answered: boolean;
}

const MAX_ERROR_LENGTH = 500;
const MANUAL: DiscoveryStatus = {
  type: 'manual',
  state: 'ok',
  lastUpdate: null,
  lastError: null,
  failures: 0,
};

export function createDiscovery(
  given: DiscoverySettings,
  { serviceId, events, counters, keep }: PolicyContext,
  host: DiscoveryHost,
): Discovery {
  const { type = 'provider', serviceName = serviceId } = given;
  if (type === 'manual') {
    keep('discovery', type, () => ({ status: () => ({ ...MANUAL }) }));
    return { stage: undefined, answered: false };
  }
  const settings = { ...given, type, serviceName };
  const room = keep('waitingRoom', true, () => new WaitingRoom(host.hasTargets));
  const feed = keep('discovery', settings, () => {
    const source = createSource(type, settings, serviceId, host.registrations);
    return new TargetFeed(source, settings, host, events, counters, room);
  });
  return {
    stage: room.isOpen ? undefined : room.stage,
    get answered() {
      return feed.updatedAt !== undefined;
    },
  };
}

/** Passes one source's answers to the service, and remembers how it has been doing. */
class TargetFeed implements Resource, FollowerListener {
  updatedAt: number | undefined = undefined;

  private readonly follower: Follower;
  private failures = 0;
  private lastError: string | undefined = undefined;
  private closed = false;

  constructor(
    source: Source,
    private readonly settings: FollowerSettings & { type: DiscoveryType },
    private readonly host: DiscoveryHost,
    private readonly events: Reporter,
    private readonly counters: PolicyContext['counters'],
    private readonly room: WaitingRoom,
  ) {
    this.follower = new Follower(source, settings, this);
  }

  answered(targets: TargetInput[], warning: string | undefined): void {
    const isNewWarning = warning !== undefined && warning !== this.lastError;
    this.updatedAt = Date.now();
    this.failures = 0;
    this.lastError = warning;
    this.host.setTargets(targets);
    this.room.open();
    if (isNewWarning && !this.closed) this.events.emit('discovery-error', new Error(warning));
  }

  failed(error: Error): void {
    this.failures++;
    this.counters.discoveryErrors++;
    this.lastError = String(error.message || error.name);
    // With static targets there is no reason to wait for a source that is down.
    if (this.host.hasTargets()) this.room.open();
    this.events.emit('discovery-error', error);
  }

  ready(): Promise<void> {
    return this.room.opened();
  }

  status(): DiscoveryStatus {
    const { updatedAt, failures, lastError } = this;
    return {
      type: this.settings.type,
      state: failures > 0 ? 'failing' : updatedAt === undefined ? 'waiting' : 'ok',
      lastUpdate: updatedAt === undefined ? null : new Date(updatedAt).toISOString(),
      // A user's provider may quote the URL that it asked.
      lastError: lastError?.replace(/\/\/[^\s/]*@/g, '//').slice(0, MAX_ERROR_LENGTH) ?? null,
      failures,
    };
  }

  close(): void {
    this.closed = true;
    this.follower.stop();
  }
}
