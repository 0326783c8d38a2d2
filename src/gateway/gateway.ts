import { resolve } from 'node:path';
import type { Middleware } from '../core/http/request.js';
import { check, OptionsError } from '../core/options/check.js';
import { block, milliseconds, text } from '../core/options/fields.js';
import type { CloseOptions } from '../proxy/create-proxy.js';
import type { ServiceRegistry } from '../registry/registry.js';
import { Lifecycle, type Addresses } from './lifecycle.js';
import type { GatewayConfig } from './options.js';
import { planGateway, type Plan } from './plan/plan.js';

export interface GatewayOptions {
  /** The folder that relative paths in the config start from. Default: the working directory. */
  baseDir?: string;
}

export interface Gateway {
  /** The routes, for a server of your own. A request that matches none goes to `next` if there is one. */
  readonly handler: Middleware;
  readonly registry: ServiceRegistry;
  /** Opens the listeners and the admin port. If it fails, the gateway is closed. */
  listen(): Promise<Addresses>;
  /** Swaps the whole config with no dropped request. If it rejects, the old config is still serving. */
  reload(config: GatewayConfig): Promise<void>;
  /** Turns `/ready` to 503, drains, and lets go of everything. A `timeout` replaces the config's `shutdown`. */
  close(options?: CloseOptions): Promise<void>;
}

const ownOptions = block({ baseDir: text().default('.') }).prefault({});
const closeOptions = block({ timeout: milliseconds(0).optional() }).prefault({});

/** Workers would each run the user's whole program again. */
function planAlone(config: GatewayConfig, baseDir: string): Plan {
  const plan = planGateway(config, baseDir);
  if (plan.workers === 1) return plan;
  const message =
    'createGateway runs in your process and starts no others; use "breakwater start", or leave this out';
  throw new OptionsError('gateway config', [{ path: ['workers'], message }]);
}

/** Throws an error that lists every problem in the config. */
export function createGateway(config: GatewayConfig, options?: GatewayOptions): Gateway {
  const baseDir = resolve(check(ownOptions, options, 'gateway options').baseDir);
  const lifecycle = new Lifecycle(planAlone(config, baseDir));
  return {
    handler: lifecycle.handler,
    registry: lifecycle.registry,
    listen: () => lifecycle.listen(),
    reload: async (next) => lifecycle.reload(planAlone(next, baseDir)),
    close: async (given) => lifecycle.close(check(closeOptions, given, 'options for close').timeout),
  };
}
