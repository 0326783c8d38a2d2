// A parsed file that can say where each value is. JSON is a subset of YAML, so one parser reads both.
import {
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
  type Document,
} from 'yaml';
import type { Path } from '../../gateway/plan/findings.js';
import { asError } from '../../core/http/errors.js';
import { blankComments } from './json-comments.js';
import { findSlips } from './slips.js';
import { hideVariables, reveal } from './variables.js';

export interface Position {
  line: number;
  column: number;
}

export interface Located extends Position {
  path: Path;
  message: string;
}

const REMEDIES: Record<string, string> = {
  DUPLICATE_KEY: 'this key appears twice; remove one',
  MULTIPLE_DOCS: 'a second document starts here; keep the config in one',
  RESOURCE_EXHAUSTION: 'brackets or blocks are nested too deeply; is it the right file?',
  TAG_RESOLVE_FAILED: 'tags are not supported; put a value that starts with "!" in quotes',
  BAD_ALIAS: 'not a valid anchor or alias; put a value that starts with "*" or "&" in quotes',
};

/** One mistake of syntax can upset every line after it. */
const MAX_SYNTAX_ERRORS = 5;

/** How far aliases may multiply a file: enough for an anchor in every service, and too little to exhaust memory. */
const MAX_ALIAS_COUNT = 10_000;

export class ConfigDocument {
  /** Its variables are still encoded by `hideVariables`. */
  readonly value: unknown;
  readonly errors: Located[];
  private readonly lines = new LineCounter();
  private readonly document: Document;

  private aliases: Map<unknown, unknown> | undefined;

  constructor(text: string) {
    const source = blankComments(text);
    const document = (this.document = parseDocument(hideVariables(source), {
      lineCounter: this.lines,
      merge: true,
      prettyErrors: false,
      stringKeys: true,
      resolveKnownTags: false,
    }));
    const faults = [...document.errors, ...document.warnings]
      .sort((a, b) => a.pos[0] - b.pos[0])
      .map(({ pos, code, message }) => ({ ...this.at(pos[0]), message: REMEDIES[code] ?? reveal(message) }))
      .filter(({ line }, index, all) => line !== all[index - 1]?.line);
    const slips = faults.length > 0 || !isMap(document.contents) ? findSlips(source) : [];
    this.errors = (slips.length > 0 ? slips : faults)
      .slice(0, MAX_SYNTAX_ERRORS)
      .map((fault) => ({ ...fault, path: [] }));
    if (this.errors.length > 0) return;
    try {
      this.value = document.toJS({ maxAliasCount: MAX_ALIAS_COUNT });
    } catch (error) {
      const message = reveal(asError(error).message);
      const [, alias] = /^Unresolved alias.*: (.*)$/.exec(message) ?? [];
      const offset = alias === undefined ? 0 : Math.max(0, source.indexOf(`*${alias}`));
      this.errors.push({ ...this.at(offset), path: [], message: alias ? REMEDIES.BAD_ALIAS! : message });
    }
  }

  /** The position of the path's key, or of its nearest ancestor that is in the file. */
  locate(path: Path): Position {
    return this.at(this.follow(path).offset);
  }

  /** A number or boolean as it was typed: `1.10`, and not `1.1`. */
  spelling(path: Path): string | undefined {
    const { node } = this.follow(path);
    return isScalar(node) ? node.source : undefined;
  }

  private at(offset: number): Position {
    const { line, col } = this.lines.linePos(offset);
    return { line, column: col };
  }

  private follow(path: Path): { node: unknown; offset: number } {
    let node: unknown = this.document.contents;
    let offset = this.document.contents?.range?.[0] ?? 0;
    for (const step of path) {
      const [mark, value] = this.child(this.resolve(node), step) ?? [];
      if (isNode(mark)) offset = mark.range?.[0] ?? offset;
      node = value;
    }
    return { node: this.resolve(node), offset };
  }

  private resolve(node: unknown): unknown {
    return isAlias(node) ? (this.aliases ??= this.findAliases()).get(node) : node;
  }

  /** In one pass, since an alias's own `resolve` reads the whole document each time. */
  private findAliases(): Map<unknown, unknown> {
    const anchors = new Map<string, unknown>();
    const aliases = new Map<unknown, unknown>();
    visit(this.document, {
      Node(_key, node) {
        if (isAlias(node)) aliases.set(node, anchors.get(node.source));
        else if (node.anchor) anchors.set(node.anchor, node);
      },
    });
    return aliases;
  }

  private child(node: unknown, step: string | number): [mark: unknown, value: unknown] | undefined {
    if (isSeq(node)) return [node.items[Number(step)], node.items[Number(step)]];
    // One value may stand for a list.
    if (typeof step === 'number') return [undefined, node];
    if (!isMap(node)) return undefined;
    const named = (name: string | number) =>
      node.items.find(({ key }) => isScalar(key) && key.source === name);
    const pair = named(step);
    if (pair) return [pair.key, pair.value];
    const merged = this.resolve(named('<<')?.value);
    const sources = isSeq(merged) ? merged.items : [merged];
    return sources.map((source) => this.child(this.resolve(source), step)).find(Boolean);
  }
}
