import type { Exchange } from '../http/exchange.js';
import type { Counters } from './counters.js';
import type { Reporter } from './events.js';
import type { Scheduler } from '../time/scheduler.js';

/** A policy's state, such as a cache's entries or a watch on a registry. */
export interface Resource {
  /** `proxy.ready()` waits for it. */
  ready?(): Promise<void>;
  /** Appears in `proxy.status()` under the resource's name. */
  status?(): unknown;
  /** For `proxy.purge()`. */
  purge?(pathPrefix: string | undefined): void | Promise<void>;
  /**
   * With `final` the proxy has drained. Without it an update has replaced the resource, and requests that
   * began earlier may still use it.
   */
  close?(final: boolean): void | Promise<void>;
}

/** What a policy gets from the service that it is part of. */
export interface PolicyContext {
  readonly serviceId: string;
  /** Names the route whose own limit this is, to keep its counts apart in a store. */
  readonly limitScope?: string | undefined;
  readonly events: Reporter;
  readonly counters: Counters;
  readonly scheduler: Scheduler;
  /**
   * Gives the resource that the previous options had under this name if `settings` are the same, else a new
   * one. That is how state outlives `registry.update`. Call it only while the pipeline is being composed.
   */
  keep<Kept extends Resource | object>(name: string, settings: unknown, create: () => Kept): Kept;
}

/** Sees every request from outside the pipeline, however it ends. No method may throw. */
export interface RequestObserver {
  started?(exchange: Exchange): void;
  finished?(exchange: Exchange, result: RequestResult): void;
}

export interface RequestResult {
  /** 499 when the client left before it was answered. */
  status: number;
  duration: number;
  /** The gateway's own error code, if it failed the request. */
  error: string | undefined;
}

/** For a policy whose knowledge is worth keeping even when its own settings change. */
export function keepAndUpdate<Settings, Policy extends { settings: Settings }>(
  { keep }: PolicyContext,
  name: string,
  settings: Settings | undefined,
  create: (settings: Settings) => Policy,
): Policy | undefined {
  if (!settings) return undefined;
  const policy = keep(name, true, () => create(settings));
  policy.settings = settings;
  return policy;
}
