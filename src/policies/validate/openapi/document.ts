// Reads an OpenAPI file and those that it refers to into one object, and knows the place of each of its parts.
import { readFileSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { unescape } from 'node:querystring';
import { isNode, LineCounter, parseDocument } from 'yaml';
import { stepsOf } from '../../../core/http/json-pointer.js';
import { asError } from '../../../core/http/errors.js';
import { formatPath } from '../../../core/options/check.js';
import { isPlainObject } from '../../../core/options/plain.js';
import { DocumentError } from '../document-error.js';
import { valueAt } from '../pointer.js';
import type { Node } from '../shape.js';

/** Holds the other files, so that a change to any of them makes a different document. */
const FILES = 'x-breakwater-files';
const MAX_FILES = 5000;
const REMOTE = /^(?:[a-z][a-z\d+.-]*:|\/\/)/i;

interface Source {
  value: unknown;
  lineOf(steps: string[]): string;
}

/** A file that could not be read is an error only if a request's rules need it. */
const sourcesOf = new WeakMap<object, (Source | DocumentError)[]>();

function readSource(file: string): Source {
  const name = basename(file);
  const lineCounter = new LineCounter();
  const at = (offset: number): string => {
    const { line, col } = lineCounter.linePos(offset);
    return `${name}:${line}:${col}`;
  };
  try {
    const parsed = parseDocument(readFileSync(file, 'utf8'), {
      lineCounter,
      prettyErrors: false,
      merge: true,
    });
    const [error] = parsed.errors;
    if (error) throw new DocumentError(`${at(error.pos[0])}: ${error.message}`);
    const lineOf = (steps: string[]): string => {
      const node = parsed.getIn(steps, true);
      if (isNode(node) && node.range) return at(node.range[0]);
      return steps.length > 0 ? lineOf(steps.slice(0, -1)) : name;
    };
    return { value: parsed.toJS() as unknown, lineOf };
  } catch (error) {
    if (error instanceof DocumentError) throw error;
    throw new DocumentError(
      `${file} cannot be read: ${(error as NodeJS.ErrnoException).code ?? asError(error).message}`,
    );
  }
}

function walk(value: unknown, steps: string[], seen: Map<object, string[]>): Map<object, string[]> {
  if (typeof value !== 'object' || value === null || seen.has(value)) return seen;
  seen.set(value, steps);
  for (const [key, member] of Object.entries(value)) walk(member, [...steps, key], seen);
  return seen;
}

/** `onFile` hears of each file that is tried. */
export function readDocument(name: string, onFile?: (file: string) => void): Node {
  if (/^https?:\/\//i.test(name)) throw new DocumentError('nothing is fetched from the network');
  const files = [resolve(name)];
  const sources: (Source | DocumentError)[] = [];
  for (const [index, file] of files.entries()) {
    if (index >= MAX_FILES) throw new DocumentError(`it refers to more than ${MAX_FILES} files`);
    onFile?.(file);
    let source: Source;
    try {
      source = readSource(file);
    } catch (error) {
      if (index === 0) throw error;
      sources.push(error as DocumentError);
      continue;
    }
    sources.push(source);
    for (const node of walk(source.value, [], new Map()).keys() as Iterable<Node>) {
      if (typeof node.$ref !== 'string' || REMOTE.test(node.$ref)) continue;
      const [other, pointer = ''] = node.$ref.split('#');
      if (pointer !== '' && !pointer.startsWith('/')) continue;
      const target = other ? resolve(dirname(file), unescape(other)) : file;
      if (!files.includes(target)) files.push(target);
      const number = files.indexOf(target);
      node.$ref = number === 0 ? `#${pointer}` : `#/${FILES}/${number}${pointer}`;
    }
  }
  const values = sources.map((source) => (source instanceof DocumentError ? undefined : source.value));
  if (!isPlainObject(values[0])) throw new DocumentError(`${basename(name)} must hold an object`);
  const document = { ...values[0], [FILES]: [null, ...values.slice(1)] };
  sourcesOf.set(document, sources);
  return document;
}

export class Document {
  private readonly places: Map<object, string[]>;

  constructor(readonly root: Node) {
    this.places = walk(root, [], new Map());
  }

  /** The error for what is at `below` in `node`. */
  fault(node: object, below: string[], message: string): DocumentError {
    let steps = [...(this.places.get(node) ?? []), ...below];
    const number = steps[0] === FILES ? Number(steps[1]) : 0;
    if (number > 0) steps = steps.slice(2);
    const source = sourcesOf.get(this.root)?.[number] as Source | undefined;
    const place = [source?.lineOf(steps), steps.length > 0 && formatPath(steps)].filter(Boolean).join(', ');
    return new DocumentError(`${place}: ${message}`);
  }

  /** What the node's `$ref` names. */
  target(node: Node): unknown {
    const fail = (message: string) => this.fault(node, ['$ref'], message);
    if (typeof node.$ref !== 'string') throw fail('must be text');
    const reference = unescape(node.$ref);
    const isPointer = reference === '#' || reference.startsWith('#/');
    const steps = stepsOf(reference);
    const found = isPointer ? valueAt(this.root, steps) : this.named(reference);
    if (found !== undefined && found !== null) return found;
    if (REMOTE.test(reference)) throw fail('is never fetched from the network; copy it to a file');
    if (!reference.startsWith('#')) throw fail('can name a file only in a document that is a file itself');
    if (steps[0] !== FILES) throw fail(`${reference} does not exist`);
    const source = sourcesOf.get(this.root)?.[Number(steps[1])];
    throw fail(
      source instanceof DocumentError ? source.message : `#/${steps.slice(2).join('/')} does not exist`,
    );
  }

  /** The object at `key`, or the one that it refers to. */
  object(parent: object, key: string): Node {
    let value: unknown = Reflect.get(parent, key);
    const seen = new Set<unknown>();
    while (isPlainObject(value) && value.$ref !== undefined) {
      if (seen.has(value)) throw this.fault(value, ['$ref'], 'refers to itself');
      seen.add(value);
      value = this.target(value);
    }
    if (!isPlainObject(value)) throw this.fault(parent, [key], 'must be an object');
    return value;
  }

  /** The objects in the list at `key`, if there is one. */
  objects(parent: Node, key: string): Node[] {
    const list = parent[key] ?? [];
    if (!Array.isArray(list)) throw this.fault(parent, [key], 'must be a list');
    return list.map((_, index) => this.object(list, String(index)));
  }

  private named(reference: string): Node | undefined {
    return ([...this.places.keys()] as Node[]).find(
      ({ $id, $anchor }) => $id === reference || (typeof $anchor === 'string' && `#${$anchor}` === reference),
    );
  }
}
