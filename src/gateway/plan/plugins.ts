import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, extname, join } from 'node:path';
import { asError } from '../../core/http/errors.js';
import { isPlainObject } from '../../core/options/plain.js';
import type { ServiceRegistry } from '../../registry/registry.js';
import type { GatewayMiddleware } from '../routing/options.js';
import { errorCode, type Findings, type Path } from './findings.js';
import { slotAt, takes, type Slot } from './slots.js';

/** The exports of a plugin that the gateway looks for. A config can name any other as `{ plugin: 'file.export' }`. */
export interface GatewayPlugin {
  /** Runs on every request, before routing. */
  middleware?: GatewayMiddleware | GatewayMiddleware[];
  /** Runs once, before the plugin sees a request. If it fails, so does the start or the reload. */
  onLoad?(gateway: { registry: ServiceRegistry }): void | Promise<void>;
  /** Runs when the gateway has drained, or when a reload has dropped the plugin. */
  onShutdown?(): void | Promise<void>;
}

export interface Plugin {
  name: string;
  file: string;
  exports: GatewayPlugin & Record<string, unknown>;
}

const MODULE = /^[^._].*(?<!\.test|\.spec)\.[cm]?js$/;

export function loadPlugins(places: readonly string[], findings: Findings): Plugin[] {
  const plugins = new Map<string, Plugin>();
  for (const [index, place] of places.entries()) {
    const path = ['plugins', index];
    const faults: string[] = [];
    const stats = findings.stat(place);
    if (!stats) findings.expected(path, place, 'a folder or a module that exists');
    const list = () => (stats ? modulesAt(findings.resolve(place), stats.isDirectory(), faults) : []);
    for (const file of findings.once(`plugins ${place}`, list)) {
      const name = basename(file, extname(file));
      try {
        if (plugins.has(name)) throw new Error('another plugin has this name; rename one');
        plugins.set(name, { name, file, exports: load(file) });
      } catch (error) {
        faults.push(`${basename(file)}: ${whyNotLoaded(error)}`);
      }
    }
    if (faults.length > 0) findings.add(path, `cannot load ${faults.join('; ')}`);
  }
  return [...plugins.values()];
}

function modulesAt(place: string, isFolder: boolean, faults: string[]): string[] {
  if (!isFolder) return [place];
  try {
    const names = readdirSync(place).filter((name) => MODULE.test(name));
    return names.sort().map((name) => join(place, name));
  } catch (error) {
    faults.push(`the folder (${errorCode(error)})`);
    return [];
  }
}

function load(file: string): Plugin['exports'] {
  const loaded = createRequire(file)(file) as Plugin['exports'];
  const exports: Plugin['exports'] =
    typeof loaded === 'function'
      ? Object.assign({ default: loaded }, loaded as object)
      : { ...(isPlainObject(loaded.default) && loaded.default), ...loaded };
  for (const name of ['middleware', 'onLoad', 'onShutdown']) {
    const values = name === 'middleware' ? [exports[name]].flat() : [exports[name]];
    if (exports[name] !== undefined && values.some((value) => typeof value !== 'function'))
      throw new Error(`its export "${name}" must be a function`);
  }
  return exports;
}

function whyNotLoaded(error: unknown): string {
  if (error instanceof Error && errorCode(error) === 'ERR_REQUIRE_ASYNC_MODULE')
    return 'it uses top-level await; move that into onLoad';
  return asError(error).message.split('\n', 1)[0]!;
}

/** A copy of `value` in which each `{ plugin: 'file.export' }` has become that export. */
export function resolveReferences(
  value: unknown,
  slot: Slot,
  path: Path,
  plugins: readonly Plugin[],
  findings: Findings,
): unknown {
  const below = (item: unknown, step: string | number): unknown =>
    resolveReferences(item, slotAt(slot, step), [...path, step], plugins, findings);
  if (Array.isArray(value) && slot.length > 0) return value.map(below);
  if (!isPlainObject(value) || slot.length === 0) return value;
  if (takes(slot, 'custom') && Object.keys(value).join() === 'plugin') {
    const known = plugins.flatMap(({ name, exports }) =>
      Object.entries(exports).map(([key, item]) => [`${name}.${key}`, item] as const),
    );
    const found = known.find(([name]) => name === value.plugin);
    if (found) return found[1];
    const names = known.map(([name]) => name).join(', ');
    findings.expected(path, value.plugin, `a plugin's export as "file.export"; ${names || 'none'} loaded`);
    return value;
  }
  const entries = Object.entries(value).map(([key, item]) => [key, below(item, key)] as const);
  // Return the same object if nothing changed, since stores and providers are compared by identity.
  return entries.every(([key, item]) => item === value[key]) ? value : Object.fromEntries(entries);
}
