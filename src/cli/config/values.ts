// Gives a file's values the types that their options take: a variable becomes a number only where one is wanted,
// so `port: ${PORT}` works, and a secret of digits stays text.
import { gatewayOptions } from '../../gateway/options.js';
import type { Findings, Path } from '../../gateway/plan/findings.js';
import { holdsSecret } from '../../gateway/plan/secrets.js';
import { slotAt, slotOf, takes, type Slot } from '../../gateway/plan/slots.js';
import type { OptionProblem } from '../../core/options/check.js';
import { isPlainObject } from '../../core/options/plain.js';
import { showValue } from '../../core/options/show-value.js';
import type { ConfigDocument } from './document.js';
import { expand, expandSecret, hasVariables, reveal, type Environment } from './variables.js';

export class Values {
  readonly config: unknown;
  private readonly fromEnvironment: { path: Path; value: unknown; names: string[] }[] = [];

  constructor(
    private readonly document: ConfigDocument,
    private readonly env: Environment,
    private readonly findings: Findings,
  ) {
    this.config = this.convert(document.value, slotOf(gatewayOptions), []);
  }

  /** Any variable may hold a secret, so a message names the variable and never shows its value. */
  withoutSecrets({ path, message }: OptionProblem): string {
    const concerned = this.fromEnvironment.filter(
      (entry) =>
        (typeof entry.value === 'string' && !message.includes('(not shown)')) ||
        path.every((step, index) => step === entry.path[index]),
    );
    // Two variables may have the same value, and the one at this path is the one to name.
    const own = concerned.filter((entry) => entry.path.join() === path.join());
    return [...own, ...concerned].reduce((text, { value, names }) => {
      const source = `${value === '' ? 'empty text' : 'a value'} from ${names.map((name) => `\${${name}}`).join(' and ')}`;
      return text.replace(`got ${showValue(value, path)};`, () => `got ${source};`);
    }, message);
  }

  private convert(value: unknown, slot: Slot, path: Path): unknown {
    if (typeof value === 'string') return this.fromText(value, slot, path);
    if (value === null && slot.length > 0) this.findings.add(path, 'has no value; give it one, or remove it');
    if (typeof value === 'number' || typeof value === 'boolean') {
      const wantsText = takes(slot, 'string') && !takes(slot, typeof value as 'number' | 'boolean');
      return wantsText ? (this.document.spelling(path) ?? String(value)) : value;
    }
    // Don't descend into an unknown option: it is refused later, and an alias may make it circular.
    if (slot.length === 0) return value;
    const below = (item: unknown, step: string | number): unknown =>
      this.convert(item, slotAt(slot, step), [...path, step]);
    if (Array.isArray(value)) return value.map(below).filter((item) => item !== undefined);
    if (!isPlainObject(value)) return value;
    const entries = Object.entries(value).flatMap(([key, item]) => {
      if (key === '__proto__') this.findings.add([...path, key], 'this name cannot be used; choose another');
      if (hasVariables(key))
        this.findings.add(path, `the key ${reveal(key)} has a variable; only values can`);
      const converted = key === '__proto__' || hasVariables(key) ? undefined : below(item, key);
      return converted === undefined ? [] : [[key, converted] as const];
    });
    return Object.fromEntries(entries);
  }

  private fromText(written: string, slot: Slot, path: Path): unknown {
    const { text, names, problems, warning, omitted } = (holdsSecret(path) ? expandSecret : expand)(
      written,
      this.env,
    );
    if (warning) this.findings.warnings.push({ path, message: warning });
    if (problems.length > 0) this.findings.add(path, problems.join('; '));
    if (omitted) return undefined;
    const value = typed(text, slot);
    if (names.length > 0) this.fromEnvironment.push({ path, value, names });
    return value;
  }
}

/** Converts text to a number or boolean where the option takes one, even if it was quoted. */
function typed(text: string, slot: Slot): unknown {
  const bare = text.trim().toLowerCase();
  if (takes(slot, 'number') && /^-?\d+(\.\d+)?$/.test(bare)) return Number(bare);
  if (takes(slot, 'boolean') && /^(true|false|1|0)$/.test(bare)) return bare === 'true' || bare === '1';
  return text;
}
