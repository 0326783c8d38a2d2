import { isPlainObject } from './plain.js';

type Options = Record<string, unknown>;

/** A block that is one choice, where a mix of two would make no sense. */
function standsAlone(name: string, block: Options): boolean {
  return name === 'pathRewrite' || (name === 'discovery' && block.provider !== undefined);
}

/** Lays options over defaults, one level deep: a block keeps the settings that it does not name, `enabled` too. */
export function mergeOptions(defaults: object, options: object): Options {
  const merged: Options = { ...defaults };
  for (const [name, value] of Object.entries(options) as [string, unknown][]) {
    if (value === undefined) continue;
    const base = merged[name] === true ? { enabled: true } : merged[name];
    const given = value === true ? { enabled: true } : value;
    const mergeable =
      isPlainObject(base) &&
      isPlainObject(given) &&
      !standsAlone(name, given) &&
      (value !== true || merged[name] !== true);
    merged[name] = mergeable
      ? { ...base, ...Object.fromEntries(Object.entries(given).filter(([, v]) => v !== undefined)) }
      : value;
  }
  return merged;
}
