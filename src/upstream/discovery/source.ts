import type { TargetInput } from '../targets/options.js';
import type { DiscoveryListener, DiscoveryRequest } from './provider.js';

/** What the built-in providers get beyond a user's. */
export interface SourceRequest extends DiscoveryRequest {
  timeout: number;
  refreshInterval: number;
  /** Attaches a warning to the next list, which is still used. */
  warn(message: string): void;
}

export interface PolledSource {
  discover(request: SourceRequest): TargetInput[] | Promise<TargetInput[]>;
}

export interface WatchedSource {
  watch(request: SourceRequest, listener: DiscoveryListener): void | Promise<void>;
}

/** Every `DiscoveryProvider` is one. */
export type Source = PolledSource | WatchedSource;
