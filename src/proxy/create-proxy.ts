import type { IncomingMessage, ServerResponse } from 'node:http';
import { answersLater, type NextFunction } from '../core/http/request.js';
import { check } from '../core/options/check.js';
import { block, milliseconds } from '../core/options/fields.js';
import type { ServiceProxyEvents, TypedEmitter } from '../core/policy/events.js';
import type { TargetInput } from '../upstream/targets/options.js';
import { checkNewTargets } from './brokers.js';
import { asEmitter } from './emitter.js';
import { fetchThrough } from './entrances/fetch.js';
import { serve } from './entrances/http.js';
import type { ServiceProxyOptions } from './options.js';
import { checkOverrides, type ProxyOverrides } from './overrides.js';
import { Service, type ServiceHost } from './service.js';
import type { ProxyStatus } from './status.js';
import type { Variant } from './variant.js';

export interface CloseOptions {
  /** Milliseconds that requests and tunnels get to finish before they are cut. Default 30000. */
  timeout?: number | string;
}

/** A proxy under other policies. Its events, status and end are those of the proxy that made it. */
export interface ProxyHandler {
  (req: IncomingMessage, res: ServerResponse, next?: NextFunction): void;
  /** As the proxy's `fetch`, under this handler's policies. */
  fetch(path: string | Request, init?: RequestInit): Promise<Response>;
}

export interface ServiceProxy extends TypedEmitter<ServiceProxyEvents> {
  /** It answers every request itself, and never calls `next`. */
  (req: IncomingMessage, res: ServerResponse, next?: NextFunction): void;
  /** Resolves once the first targets are known and any store is connected. Requests need not wait for it. */
  ready(): Promise<void>;
  status(): ProxyStatus;
  /** Replaces the targets. Those that stay keep their state, and those that go finish their requests. */
  setTargets(targets: TargetInput[]): void;
  /** The target gets no new request until `enable`, and finishes those that it has. Throws on an unknown one. */
  drain(url: string): void;
  /** Ends a drain. */
  enable(url: string): void;
  /** Calls the service from code, through the same policies but for `rateLimit` and `auth`. */
  fetch(path: string | Request, init?: RequestInit): Promise<Response>;
  /** Another handler on the same targets, health and metrics, with some policies changed. Call it once, at start. */
  with(overrides: ProxyOverrides): ProxyHandler;
  /** Drops the cached replies whose whole path starts with `pathPrefix`, or all of them. */
  purge(pathPrefix?: string): Promise<void>;
  /** Refuses new requests with 503, waits for those under way, and lets go of every socket and timer. */
  close(options?: CloseOptions): Promise<void>;
}

const closeOptions = block({ timeout: milliseconds(0).default(30_000) }).prefault({});

export const closeTimeout = (options: unknown): number =>
  check(closeOptions, options, 'options for close').timeout;

export function createServiceProxy(options: ServiceProxyOptions): ServiceProxy {
  return openService(options, undefined).proxy;
}

/** A proxy together with the service behind it, which only a registry gets to see. */
export function openService(
  options: unknown,
  host: ServiceHost | undefined,
): { proxy: ServiceProxy; service: Service } {
  const handler = asEmitter((req: IncomingMessage, res: ServerResponse) => serve(service, req, res));
  answersLater(handler);
  const service: Service = new Service(options, handler, host);
  const methods: Omit<ServiceProxy, keyof TypedEmitter<ServiceProxyEvents>> = {
    ready: () => service.ready(),
    status: () => service.status(),
    setTargets: (targets) => service.setTargets(checkNewTargets(service.pipeline.settings, targets)),
    drain: (url) => service.setDrained(url, true),
    enable: (url) => service.setDrained(url, false),
    fetch: (path, init) => fetchThrough(service, path, init),
    with: (overrides) => handlerFor(service.addVariant(checkOverrides(overrides))),
    purge: (pathPrefix) => service.purge(pathPrefix),
    close: async (given) => service.close(closeTimeout(given)),
  };
  return { proxy: Object.assign(handler, methods), service };
}

function handlerFor(variant: Variant): ProxyHandler {
  const handler = answersLater((req: IncomingMessage, res: ServerResponse) => serve(variant, req, res));
  return Object.assign(handler, {
    fetch: (path: string | Request, init?: RequestInit) => fetchThrough(variant, path, init),
  });
}
