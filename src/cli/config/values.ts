// Gives a file's values the types that their options take: a variable becomes a number only where one is wanted,
// so `port: ${PORT}` works, and a secret of digits stays text.
import { gatewayOptions } from '../../gateway/options.js';
import type { Findings, Path } from '../../gateway/plan/findings.js';
import { holdsSecret } from '../../gateway/plan/secrets.js';
import { takes } from '../../gateway/plan/slots.js';
import type { OptionProblem } from '../../core/options/check.js';
import { isPlainObject } from '../../core/options/plain.js';
import { showValue } from '../../core/options/show-value.js';
import type { ConfigDocument } from './document.js';
import { doubtKey, doubtNumber, doubtText } from './doubts.js';
import { Place } from './place.js';
import { typed } from './spellings.js';
import { expand, expandSecret, hasVariables, reveal, type Environment } from './variables.js';

const SCALARS = ['string', 'number', 'enum'] as const;

export class Values {
  readonly config: unknown;
  private readonly fromEnvironment: { path: Path; value: unknown; names: string[] }[] = [];

  constructor(
    private readonly document: ConfigDocument,
    private readonly env: Environment,
    private readonly findings: Findings,
  ) {
    this.config = this.convert(document.value, new Place([gatewayOptions], []));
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

  /** `written` is the path in the file, which has no index where one value stands for a list. */
  private convert(value: unknown, place: Place, written = place.path): unknown {
    const { slot, path } = place;
    if (typeof value === 'string') return this.fromText(value, place);
    if (value === null && slot.length > 0) this.findings.add(path, 'has no value; give it one, or remove it');
    if (standsForList(value, place)) return [this.convert(value, place.at(0), written)];
    if (typeof value === 'number' || typeof value === 'boolean') {
      if (typeof value === 'number') doubtNumber(value, place, this.findings);
      const wantsText = takes(slot, 'string') && !takes(slot, typeof value as 'number' | 'boolean');
      return wantsText ? (this.document.spelling(written) ?? String(value)) : value;
    }
    // Don't descend into an unknown option: it is refused later, and an alias may make it circular.
    if (slot.length === 0) return value;
    const below = (item: unknown, step: string | number): unknown =>
      this.convert(item, place.at(step), [...written, step]);
    if (Array.isArray(value)) return value.map(below).filter((item) => item !== undefined);
    if (!isPlainObject(value)) return value;
    const entries = Object.entries(value).flatMap(([key, item]) => {
      // Only at the top: further down, "x-" is more likely a header in the wrong place, which must not be ignored.
      if (path.length === 0 && key.startsWith('x-')) return [];
      doubtKey(key, place, this.findings);
      if (key === '__proto__') this.findings.add([...path, key], 'this name cannot be used; choose another');
      if (hasVariables(key))
        this.findings.add(path, `the key ${reveal(key)} has a variable; only values can`);
      const converted = key === '__proto__' || hasVariables(key) ? undefined : below(item, key);
      return converted === undefined ? [] : [[key, converted] as const];
    });
    return Object.fromEntries(entries);
  }

  private fromText(written: string, place: Place): unknown {
    const { path } = place;
    const { text, names, problems, warning, omitted } = (holdsSecret(path) ? expandSecret : expand)(
      written,
      this.env,
    );
    if (warning) this.findings.warnings.push({ path, message: warning });
    if (problems.length > 0) this.findings.add(path, problems.join('; '));
    if (omitted) return undefined;
    if (problems.length > 0) return text;
    const items = this.listed(text, place, names.length > 0 || hasVariables(written));
    return (
      items?.map((item, index) => this.read(item, place.at(index), names)) ?? this.read(text, place, names)
    );
  }

  private read(text: string, place: Place, names: string[]): unknown {
    const value = typed(text, place);
    if (names.length > 0) this.fromEnvironment.push({ path: place.path, value, names });
    if (typeof value === 'number' && !/[a-z]/i.test(text)) doubtNumber(value, place, this.findings);
    if (typeof value === 'string' && names.length === 0) doubtText(value, place, this.findings);
    return value;
  }

  /** The items of text that stands for a list. Text that the option takes whole, such as a secret, is never split. */
  private listed(text: string, place: Place, fromVariable: boolean): string[] | undefined {
    if (!place.has('array') || !place.at(0).has(...SCALARS) || place.accepts(typed(text, place)))
      return undefined;
    const items = text.split(',').flatMap((item) => item.trim() || []);
    // An empty variable must not become an empty list, which may mean "no restriction".
    if (items.length === 0 || (items.length === 1 && place.has(...SCALARS) && !place.accepts(items)))
      return undefined;
    if (items.length === 1 || fromVariable || place.at(0).isTarget || !place.accepts([text])) return items;
    const message = 'is one item with a comma in it; write [a, b] for several, or ["a, b"] if that is meant';
    this.findings.warnings.push({ path: place.path, message });
    return [text];
  }
}

/** Whether a number or an object is the only item of a list that was written without brackets. */
function standsForList(value: unknown, place: Place): boolean {
  if (!place.has('array')) return false;
  const item = place.at(0);
  if (typeof value === 'number')
    return !place.has(...SCALARS) && item.has(...SCALARS) && !place.accepts(value);
  if (!isPlainObject(value) || place.has('object', 'record', 'custom')) return false;
  return Object.keys(value).some((key) => item.hasOption(key) || (key === 'plugin' && item.has('custom')));
}
