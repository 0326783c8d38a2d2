// Turns a JSONScript into a tree, and refuses whatever is not supported before anything has been called.
import { pointerStep } from '../../core/http/json-pointer.js';
import { quoted, scriptError } from './failure.js';

export type Kind = 'value' | 'list' | 'object' | 'exec' | 'data' | 'ref' | 'if' | 'func';

export interface Part {
  kind: Kind;
  /** Where it is in the script, as a JSON pointer, for messages. */
  at: string;
  key: string;
  parent: Part | undefined;
  /** By key, index or keyword. Short forms have the keywords of their long form. */
  children: Map<string, Part>;
  /** The constant of a `value`, the pointer of a `ref`, or the parameter names of a `func`. */
  value?: unknown;
  /** What a `ref` waits for, and the steps to take into its result. */
  link?: { target: Part; steps: string[] };
  referenced?: boolean;
}

const INSTRUCTIONS = new Map<string, { kind: Kind; required?: string; optional?: string[] }>([
  ['$exec', { kind: 'exec', optional: ['$method', '$args'] }],
  ['$if', { kind: 'if', required: '$then', optional: ['$else'] }],
  ['$func', { kind: 'func', optional: ['$args'] }],
  ['$data', { kind: 'data' }],
  ['$ref', { kind: 'ref' }],
  ['$quote', { kind: 'value' }],
]);

const COMPARISONS = new Map([
  ['$==', 'equal'],
  ['$!=', 'notEqual'],
  ['$>', 'greater'],
  ['$>=', 'greaterEqual'],
  ['$<', 'lesser'],
  ['$<=', 'lesserEqual'],
]);

/** Constants count as one, however large. */
const MAX_PARTS = 10_000;
/** Pointers in error messages are cut to this length. */
const MAX_POINTER_LENGTH = 101;
const NO_CHILDREN = new Map<string, Part>();

export function parseScript(script: unknown, maxDepth: number, services: ReadonlySet<string>): Part {
  const dynamic = findInstructions(script, maxDepth);
  let count = 0;

  const parse = (source: unknown, parent: Part | undefined, key: string): Part => {
    const at = parent
      ? (parent.at + pointerStep(key.slice(0, MAX_POINTER_LENGTH))).slice(0, MAX_POINTER_LENGTH)
      : '';
    if (++count > MAX_PARTS) throw scriptError(`The script has more than ${MAX_PARTS} parts`);
    if (!dynamic.has(source)) return { kind: 'value', at, key, parent, children: NO_CHILDREN, value: source };
    const members = Array.isArray(source) ? source : longForm(source as Record<string, unknown>, services);
    const kind = Array.isArray(members) ? 'list' : kindOf(Object.keys(members), at);
    const part: Part = { kind, at, key, parent, children: new Map() };
    const { $quote, $ref, $func, $args = [] } = members as Record<string, unknown>;
    if (kind === 'value') part.value = $quote;
    else if (kind === 'ref') part.value = $ref;
    else if (kind === 'func') part.value = parameters($args, part);
    const scripts = kind === 'func' ? { $func } : kind === 'value' || kind === 'ref' ? {} : members;
    for (const [name, child] of Object.entries(scripts)) part.children.set(name, parse(child, part, name));
    return part;
  };
  return parse(script, undefined, '');
}

/** The objects and arrays that have an instruction somewhere in them. */
function findInstructions(script: unknown, maxDepth: number): Set<unknown> {
  const dynamic = new Set<unknown>();
  const visit = (source: unknown, depth: number): boolean => {
    if (typeof source !== 'object' || source === null) return false;
    if (depth > maxDepth) throw scriptError(`The script is nested more than ${maxDepth} deep`);
    let found = !Array.isArray(source) && Object.keys(source).some(isKeyword);
    for (const child of Object.values(source)) found = visit(child, depth + 1) || found;
    if (found) dynamic.add(source);
    return found;
  };
  visit(script, 1);
  return dynamic;
}

const isKeyword = (key: string): boolean => key.startsWith('$');

function longForm(source: Record<string, unknown>, services: ReadonlySet<string>): Record<string, unknown> {
  const [key = '', ...others] = Object.keys(source);
  if (others.length > 0) return source;
  const $args = source[key];
  if (COMPARISONS.has(key)) return { $exec: 'calc', $method: COMPARISONS.get(key), $args };
  if (!key.startsWith('$$')) return source;
  const name = key.slice(2);
  const dot = name.lastIndexOf('.');
  if (dot < 0 || services.has(name)) return { $exec: name, $args };
  return { $exec: name.slice(0, dot), $method: name.slice(dot + 1), $args };
}

function kindOf(keys: string[], at: string): Kind {
  const keywords = keys.filter(isKeyword);
  if (keywords.length === 0) return 'object';
  const name = keywords.find((key) => INSTRUCTIONS.has(key));
  if (name === undefined) {
    const short = keywords.find((key) => key.startsWith('$$') || COMPARISONS.has(key));
    if (short) throw scriptError(`${quoted(short)} must be the only key of its object`, at);
    throw scriptError(`Not supported: ${keywords.slice(0, 5).map(quoted).join(', ')}`, at);
  }
  const { kind, required, optional = [] } = INSTRUCTIONS.get(name)!;
  const stray = keys.find((key) => key !== name && key !== required && !optional.includes(key));
  if (stray !== undefined) throw scriptError(`Not supported beside "${name}": ${quoted(stray)}`, at);
  if (required && !keys.includes(required)) throw scriptError(`"${name}" needs "${required}"`, at);
  return kind;
}

function parameters(names: unknown, { key, parent, at }: Part): string[] {
  if (key !== 'iterator' || parent?.key !== '$args' || parent.parent?.kind !== 'exec')
    throw scriptError('"$func" is supported only as the iterator of "array.map"', at);
  if (Array.isArray(names) && names.length <= 3 && names.every((name) => typeof name === 'string'))
    return names;
  throw scriptError('The "$args" of "$func" must be a list of up to three names', at);
}
