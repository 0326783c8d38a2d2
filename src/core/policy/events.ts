import type { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { GatewayError } from '../http/errors.js';
import type { CacheResult } from '../http/exchange.js';
import { isThenable, warnAboutHook } from '../http/hook.js';
import type { ProxyRequest } from '../http/request.js';
import type { RequestHook } from '../http/hook-arguments.js';
import { UnheardErrors } from './unheard-errors.js';

/** What an attempt came to: a status, or an error when there was no answer. */
export interface AttemptResult {
  status?: number | undefined;
  error?: Error | undefined;
}

export interface ResponseInfo {
  /** 499 when the client left before it was answered. */
  status: number;
  /** The last target that was tried, if any was. */
  target: string | undefined;
  duration: number;
  attempts: number;
  cache: CacheResult | undefined;
}

export interface ServiceProxyEvents {
  /** Once per attempt. */
  request: [req: ProxyRequest, target: string];
  /** Once per request, when its response has ended. */
  response: [req: ProxyRequest, info: ResponseInfo];
  /** `attempt` is 1 for a request's first retry. */
  retry: [req: ProxyRequest, attempt: number, cause: AttemptResult];
  /** The retry budget had no room. */
  'retry-denied': [req: ProxyRequest, cause: AttemptResult];
  failover: [fromTarget: string, toTarget: string];
  hedge: [req: ProxyRequest, target: string];
  'circuit-open': [serviceId: string, target: string];
  'circuit-half-open': [serviceId: string, target: string];
  'circuit-close': [serviceId: string, target: string];
  'target-unhealthy': [target: string];
  'target-healthy': [target: string];
  'target-ejected': [target: string, info: { reason: 'errors' | 'latency'; duration: number }];
  'target-restored': [target: string];
  'target-drained': [target: string];
  'target-enabled': [target: string];
  /** The concurrency limit refused a request. */
  overloaded: [req: ProxyRequest];
  'rate-limited': [req: ProxyRequest, key: string];
  'targets-changed': [targets: string[]];
  'discovery-error': [err: Error];
  'store-error': [err: Error];
  /** The gateway itself failed a request. A listener may answer it. Calls from code have no `res`. */
  error: [err: GatewayError, req: ProxyRequest, res: ServerResponse | undefined];
}

type Listen<Events, Self> = <Name extends keyof Events>(
  event: Name,
  listener: RequestHook<Events[Name] extends unknown[] ? Events[Name] : never, unknown>,
) => Self;

type Subscribe =
  'on' | 'once' | 'off' | 'addListener' | 'removeListener' | 'prependListener' | 'prependOnceListener';

export interface TypedEmitter<Events> extends Omit<EventEmitter, Subscribe> {
  on: Listen<Events, this>;
  once: Listen<Events, this>;
  off: Listen<Events, this>;
  addListener: Listen<Events, this>;
  removeListener: Listen<Events, this>;
  prependListener: Listen<Events, this>;
  prependOnceListener: Listen<Events, this>;
}

type Pending = PromiseLike<unknown>[] | undefined;

/** Sends a service's events to its own listeners and its registry's. No listener can break the sender. */
export class Reporter {
  readonly unheard: UnheardErrors;

  constructor(
    private readonly serviceId: string,
    private readonly own: EventEmitter,
    private readonly registry: EventEmitter | undefined,
  ) {
    this.unheard = new UnheardErrors(serviceId);
  }

  /** Lets the hot path skip building arguments that nobody would get. */
  wants(event: keyof ServiceProxyEvents): boolean {
    return (
      this.own.listenerCount(event) > 0 ||
      (this.registry !== undefined && this.registry.listenerCount(event) > 0)
    );
  }

  /** Returns the promises of async listeners, if there are any. They do not reject. */
  emit<Name extends keyof ServiceProxyEvents>(event: Name, ...args: ServiceProxyEvents[Name]): Pending {
    const pending = notify(this.own, event, args, undefined);
    if (!this.registry) return pending;
    return notify(
      this.registry,
      event,
      event.startsWith('circuit-') ? args : [this.serviceId, ...args],
      pending,
    );
  }
}

function notify(emitter: EventEmitter, event: string, args: unknown[], pending: Pending): Pending {
  if (emitter.listenerCount(event) === 0) return pending;
  const warn = (cause: unknown): void => warnAboutHook(`A "${event}" listener`, cause);
  for (const listener of emitter.rawListeners(event)) {
    try {
      const result: unknown = Reflect.apply(listener, emitter, args);
      if (isThenable(result)) (pending ??= []).push(result.then(undefined, warn));
    } catch (cause) {
      warn(cause);
    }
  }
  return pending;
}
