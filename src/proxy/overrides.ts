// The options that `proxy.with` and a gateway's routes may change, and how they are laid over a service's.
import { z } from 'zod';
import { check, OptionsError } from '../core/options/check.js';
import { block, needsEnabled } from '../core/options/fields.js';
import { mergeOptions } from '../core/options/merge.js';
import { isPlainObject } from '../core/options/plain.js';
import type { FailoverOptions } from '../upstream/resilience/options.js';
import type { Policy } from '../core/options/fields.js';
import { serviceFields, type ProxySettings, type ServiceProxyOptions } from './options.js';
import { parseOptions } from './settings.js';

type Options = Record<string, unknown>;

/** These can refuse a client. */
const GUARDS = ['auth', 'rateLimit', 'ipFilter', 'validate', 'maxBodyBytes'] as const;
const NAMES = [...GUARDS, 'cache', 'timeout', 'failover', 'hedging', 'cors', 'compress'] as const;

type Name = Extract<(typeof NAMES)[number], keyof ServiceProxyOptions>;

/** A block is laid over the service's, setting by setting, and needs no `enabled`. `false` turns a policy off. */
export type ProxyOverrides = {
  [Key in Exclude<Name, 'timeout' | 'failover'>]?: ServiceProxyOptions[Key] | false;
} & {
  timeout?: number | string;
  failover?: Policy<Omit<FailoverOptions, 'failoverTargets'>>;
};

export const OVERRIDABLE = NAMES.filter((name): name is Name => name in serviceFields);

/** The shape of each value, for editors and the config reader. Values are checked once they have been merged. */
export const overrideFields = Object.fromEntries(
  OVERRIDABLE.map((name): [Name, z.ZodType] => {
    if (name === 'timeout') return [name, serviceFields.timeout.unwrap().optional()];
    const schema = serviceFields[name];
    return [name, (needsEnabled(schema) ? schema : z.union([schema, z.literal(false)])).optional()];
  }),
) as Record<Name, z.ZodOptional<z.ZodType>>;

const knownKeys = block(Object.fromEntries(OVERRIDABLE.map((name) => [name, z.unknown().optional()])));
const KEY_SOURCES = ['secret', 'jwksUrl', 'publicKey'];

export const hasGuard = (overrides: Options): boolean => GUARDS.some((name) => Boolean(overrides[name]));

/** Also by turning one off. */
export const changesGuards = (overrides: Options): boolean =>
  GUARDS.some((name) => overrides[name] !== undefined);

export function checkOverrides(given: unknown): Options {
  return definedIn(check(knownKeys, given, 'overrides'));
}

/** Throws an `OptionsError`. It starts nothing. */
export function parseOverridden(options: Options, overrides: Options): ProxySettings {
  if (isPlainObject(overrides.failover) && overrides.failover.failoverTargets !== undefined) {
    const message = 'only for a service, because its routes share its targets';
    throw new OptionsError('overrides', [{ path: ['failover', 'failoverTargets'], message }]);
  }
  return parseOptions(layOver(options, overrides));
}

/** `upper` over `lower`, which is a service's options or other overrides. */
function layOver(lower: Options, upper: Options): Options {
  const merged = mergeOptions(lower, upper);
  for (const name of OVERRIDABLE) {
    const value = upper[name];
    const switched = needsEnabled(serviceFields[name]);
    if (value === false && !switched && name !== 'timeout') merged[name] = undefined;
    if (!isPlainObject(value)) continue;
    // A limit that is written on a route and silently off would be a hole.
    if (switched) merged[name] = { ...(merged[name] as Options), enabled: value.enabled ?? true };
  }
  if (isPlainObject(upper.auth) && isPlainObject(lower.auth)) merged.auth = mergeAuth(lower.auth, upper.auth);
  // A document and single schemas are alternatives.
  if (isPlainObject(upper.validate)) merged.validate = upper.validate;
  return merged;
}

/** Only the kinds of credential that the override names are taken: an inherited API key would get round a role. */
function mergeAuth(inherited: Options, given: Options): Options {
  const own = definedIn(given);
  const { jwt, apiKeys } = own;
  if (jwt === undefined && apiKeys === undefined) return { ...inherited, ...own };
  if (!isPlainObject(jwt) || !isPlainObject(inherited.jwt)) return own;
  const base = { ...inherited.jwt };
  if (KEY_SOURCES.some((name) => jwt[name] !== undefined))
    for (const name of [...KEY_SOURCES, 'algorithms']) delete base[name];
  return { ...own, jwt: { ...base, ...definedIn(jwt) } };
}

const definedIn = (options: Options): Options =>
  Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
