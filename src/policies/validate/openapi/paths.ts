// Finds the template that a path belongs to: segment by segment, a literal before a variable.
import { unescape } from 'node:querystring';

interface Branch<Item> {
  literals: Map<string, Branch<Item>>;
  /** `pieces` is the literal text around the variables. */
  templates: { pieces: string[]; branch: Branch<Item> }[];
  item?: Item;
}

export interface Found<Item> {
  item: Item;
  /** The variables' text in order, still encoded. */
  values: string[];
}

export const VARIABLE = /\{[^{}/]+\}/g;

const newBranch = <Item>(): Branch<Item> => ({ literals: new Map(), templates: [] });
const segmentsOf = (path: string): string[] =>
  (path.endsWith('/') ? path.slice(0, -1) : path).split('/').slice(1);

/** As the most lenient of servers reads a segment. */
export const folded = (segment: string): string =>
  (segment.includes('%') ? unescape(segment) : segment).split(';', 1)[0]!.toLowerCase();

export class PathTree<Item> {
  private readonly root = newBranch<Item>();

  constructor(private readonly spell: (segment: string) => string = (segment) => segment) {}

  /** The item of the template, made if it has none yet. */
  at(template: string, create: () => Item): Item {
    let at = this.root;
    for (const segment of segmentsOf(template)) {
      const pieces = segment.split(VARIABLE);
      const literal = this.spell(segment);
      let branch =
        pieces.length === 1
          ? at.literals.get(literal)
          : at.templates.find((other) => other.pieces.join('/') === pieces.join('/'))?.branch;
      if (!branch) {
        branch = newBranch();
        if (pieces.length === 1) at.literals.set(literal, branch);
        else at.templates.push({ pieces, branch });
        at.templates.sort((a, b) => b.pieces.join('').length - a.pieces.join('').length);
      }
      at = branch;
    }
    return (at.item ??= create());
  }

  find(path: string): Found<Item> | undefined {
    return this.search(this.root, segmentsOf(path), 0, []);
  }

  private search(
    at: Branch<Item>,
    segments: string[],
    index: number,
    values: string[],
  ): Found<Item> | undefined {
    const segment = segments[index];
    if (segment === undefined) return at.item && { item: at.item, values };
    const literal = at.literals.get(this.spell(segment));
    let found = literal && this.search(literal, segments, index + 1, values);
    for (const { pieces, branch } of at.templates) {
      if (found) break;
      const own = variablesIn(segment, pieces);
      found = own && this.search(branch, segments, index + 1, [...values, ...own]);
    }
    return found;
  }
}

/** Without a regular expression, which could backtrack on a long segment. */
function variablesIn(segment: string, pieces: string[]): string[] | undefined {
  if (!segment.startsWith(pieces[0]!) || !segment.endsWith(pieces.at(-1)!)) return undefined;
  const values: string[] = [];
  let start = pieces[0]!.length;
  for (let index = 1; index < pieces.length; index++) {
    const piece = pieces[index]!;
    const end =
      index === pieces.length - 1 ? segment.length - piece.length : segment.indexOf(piece, start + 1);
    if (end <= start) return undefined;
    values.push(segment.slice(start, end));
    start = end + piece.length;
  }
  return values;
}
