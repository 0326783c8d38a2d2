// Reads queries, forms, headers and path segments into the values that a schema describes.
import { readJson } from './json.js';
import { Unreadable } from './problems.js';
import type { Node, Shape } from './shape.js';

/** A name with its values, still encoded, and with the fields that were written as `name[field]`. */
export interface Field {
  values: string[];
  below?: Fields;
}
export type Fields = Map<string, Field>;

export interface Style {
  /** What separates the members of a list or an object in one value. Without it, each is a value of its own. */
  delimiter?: string | RegExp | undefined;
  /** An object's members are written `key=value`, not `key,value`. */
  assigned?: boolean;
  json?: boolean;
  /** The text has no percent-encoding. */
  plain?: boolean;
  /** A `+` is itself, not a space. */
  keepsPlus?: boolean;
}

/** Node's `querystring` and `qs` drop what comes after this many, so the target would not see what was checked. */
const MAX_FIELDS = 1000;
const BRACKETED = /^([^[\]]+)((?:\[[^[\]]*\])+)$/;

export function decode(text: string, path: string, style: Style = {}): string {
  if (style.plain) return text;
  const spaced = style.keepsPlus ? text : text.replaceAll('+', ' ');
  try {
    return spaced.includes('%') ? decodeURIComponent(spaced) : spaced;
  } catch {
    throw new Unreadable(path, 'must be percent-encoded UTF-8');
  }
}

export function splitPair(pair: string): [string, string] {
  const mark = pair.indexOf('=');
  return mark < 0 ? [pair, ''] : [pair.slice(0, mark), pair.slice(mark + 1)];
}

export function fieldIn(fields: Fields, name: string): Field {
  let field = fields.get(name);
  if (!field) fields.set(name, (field = { values: [] }));
  return field;
}

/** Names that are `declared` are taken as they stand, even with brackets in them. */
export function parseFields(
  text: string,
  path: string,
  maxDepth: number,
  declared: { has(name: string): boolean },
): Fields {
  const fields: Fields = new Map();
  const pairs = text.split('&', MAX_FIELDS + 1);
  if (pairs.length > MAX_FIELDS) throw new Unreadable(path, `must not have more than ${MAX_FIELDS} fields`);
  for (const pair of pairs) {
    if (pair === '') continue;
    const [written, value] = splitPair(pair);
    const name = decode(written, path);
    const steps = declared.has(name) || !name.includes('[') ? [name] : bracketSteps(name, path);
    if (steps.length > maxDepth) throw new Unreadable(path, `must not nest deeper than ${maxDepth} levels`);
    let field = fieldIn(fields, steps[0]!);
    for (const step of steps.slice(1)) field = fieldIn((field.below ??= new Map<string, Field>()), step);
    field.values.push(value);
  }
  return fields;
}

function bracketSteps(name: string, path: string): string[] {
  const parts = BRACKETED.exec(name);
  // `qs` reads both "[limit]" and "limit[]x" as `limit`.
  if (!parts) throw new Unreadable(`${path}.${name}`, 'has brackets out of place');
  return [parts[1]!, ...parts[2]!.slice(1, -1).split('][')];
}

export function readField(
  { values, below }: Field,
  shape: Shape,
  style: Style,
  path: string,
  maxDepth: number,
): unknown {
  if (below) {
    if (values.length > 0) throw new Unreadable(path, 'must not be given both with and without brackets');
    return readBracketed(below, shape, path, maxDepth);
  }
  const read = (text: string, of: Shape): unknown => of.coerce(decode(text, path, style));
  const isList = shape.types.has('array') && !style.json;
  if (isList && !style.delimiter) return values.map((text) => read(text, shape.items));
  if (values.length > 1) {
    // Where the schema says nothing of the type, it is given the list to judge.
    if (shape.types.size === 0 && !style.json) return values.map((text) => read(text, shape));
    throw new Unreadable(path, 'must be given only once');
  }
  const text = values[0]!;
  if (style.json) return readJson(decode(text, path, style), path, maxDepth);
  if (!style.delimiter || !(isList || shape.types.has('object'))) return read(text, shape);

  // Most servers decode before they split, so an encoded delimiter separates members too.
  const decoded = decode(text, path, style);
  const members = decoded === '' ? [] : decoded.split(style.delimiter);
  if (isList) return members.map((member) => shape.items.coerce(member));
  const flat = style.assigned ? members.flatMap(splitPair) : members;
  if (flat.length % 2) throw new Unreadable(path, 'must have a value for each key');
  const fields: Fields = new Map();
  for (let index = 0; index < flat.length; index += 2)
    fieldIn(fields, flat[index]!).values.push(flat[index + 1]!);
  return readObject(fields, shape, path, maxDepth, () => ({ plain: true }));
}

function readBracketed(fields: Fields, shape: Shape, path: string, maxDepth: number): unknown {
  const appended = fields.size === 1 ? fields.get('') : undefined;
  if (appended && !appended.below)
    return appended.values.map((text) => shape.items.coerce(decode(text, path)));
  const isList =
    !shape.types.has('object') && [...fields.keys()].every((key, index) => key === String(index));
  if (!isList) return readObject(fields, shape, path, maxDepth);
  return [...fields].map(([index, field]) => readField(field, shape.items, {}, `${path}.${index}`, maxDepth));
}

export function readObject(
  fields: Fields,
  shape: Shape,
  path: string,
  maxDepth: number,
  styleOf?: (name: string) => Style | undefined,
): Node {
  return Object.fromEntries(
    [...fields].map(([name, field]) => [
      name,
      readField(field, shape.property(name), styleOf?.(name) ?? {}, `${path}.${name}`, maxDepth),
    ]),
  );
}
