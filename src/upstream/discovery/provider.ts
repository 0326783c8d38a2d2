import type { TargetInput } from '../targets/options.js';

export interface DiscoveryRequest {
  serviceName: string;
  /** For targets whose source does not say. */
  protocol: 'http' | 'https';
  /** Aborts when the answer is no longer wanted. */
  signal: AbortSignal;
}

export interface DiscoveryListener {
  /** The whole list. An empty one empties the service. */
  update(targets: TargetInput[]): void;
  /** The last list stays in use. */
  error(error: Error): void;
}

/** A source of targets: one that is asked every `refreshInterval`, or one that tells of changes itself. */
export type DiscoveryProvider =
  | { discover(request: DiscoveryRequest): TargetInput[] | Promise<TargetInput[]> }
  | {
      /**
       * Reports at once, and then until the signal aborts. If it throws, rejects or makes no first report within
       * `timeout`, the signal aborts and it is called again after a back-off.
       */
      watch(request: DiscoveryRequest, listener: DiscoveryListener): void | Promise<void>;
    };
