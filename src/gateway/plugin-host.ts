import { asError } from '../core/http/errors.js';
import { warnAboutHook } from '../core/http/hook.js';
import type { ServiceRegistry } from '../registry/registry.js';
import { within } from '../core/time/within.js';
import type { Plugin } from './plan/plugins.js';

const LOAD_TIMEOUT = 30_000;
const SHUTDOWN_TIMEOUT = 5000;

/** Calls each plugin's `onLoad` once, and later its `onShutdown`. */
export class PluginHost {
  private running: Plugin[] = [];

  constructor(private readonly registry: ServiceRegistry) {}

  /** Starts those that are not running yet, in order. */
  async start(plugins: readonly Plugin[]): Promise<void> {
    for (const plugin of plugins) {
      if (includes(this.running, plugin)) continue;
      try {
        const loaded = Promise.resolve(plugin.exports.onLoad?.({ registry: this.registry }));
        await within(LOAD_TIMEOUT, loaded, 'It');
      } catch (cause) {
        throw new Error(`onLoad of plugin "${plugin.name}" failed: ${asError(cause).message}`, { cause });
      }
      this.running.push(plugin);
    }
  }

  /** Stops the others, the last first. It does not reject. */
  async keepOnly(plugins: readonly Plugin[]): Promise<void> {
    const leaving = this.running.filter((plugin) => !includes(plugins, plugin));
    this.running = this.running.filter((plugin) => includes(plugins, plugin));
    for (const { name, exports } of leaving.reverse()) {
      try {
        await within(SHUTDOWN_TIMEOUT, Promise.resolve(exports.onShutdown?.()), 'It');
      } catch (cause) {
        warnAboutHook(`onShutdown of plugin "${name}"`, cause);
      }
    }
  }
}

const includes = (plugins: readonly Plugin[], { file }: Plugin): boolean =>
  plugins.some((plugin) => plugin.file === file);
