import { isPlainObject } from './plain.js';

type Options = Record<string, unknown>;

/** These blocks replace the default whole, because a merge of two would make no sense. */
function replacesDefault(name: string, block: Options): boolean {
  return name === 'pathRewrite' || (name === 'discovery' && block.provider !== undefined);
}

/** Merges options over defaults, one level deep. A block inherits the settings it omits, including `enabled`. */
export function mergeOptions(defaults: object, options: object): Options {
  const merged: Options = { ...defaults };
  for (const [name, value] of Object.entries(options) as [string, unknown][]) {
    if (value === undefined) continue;
    const base = merged[name] === true ? { enabled: true } : merged[name];
    const given = value === true ? { enabled: true } : value;
    const mergeable =
      isPlainObject(base) &&
      isPlainObject(given) &&
      !replacesDefault(name, given) &&
      (value !== true || merged[name] !== true);
    merged[name] = mergeable
      ? { ...base, ...Object.fromEntries(Object.entries(given).filter(([, v]) => v !== undefined)) }
      : value;
  }
  return merged;
}
