// A tree of path segments for each host, so a look-up costs by the depth of the path and not by the number of routes.
import type { IncomingHttpHeaders } from 'node:http';
import { conditionsOf, holds, type Condition } from './conditions.js';
import type { RouteSettings } from './options.js';
import { decodeSegment, parsePattern, type Pattern } from './pattern.js';

export type Conditions = Pick<
  RouteSettings,
  'path' | 'exact' | 'host' | 'methods' | 'headers' | 'query' | 'cookies'
>;

export interface Entry<Value> {
  readonly value: Value;
  readonly pattern: Pattern;
  readonly exact: boolean;
  readonly methods: ReadonlySet<string> | undefined;
  readonly conditions: readonly Condition[];
}

class Branch<Value> {
  literals: Map<string, Branch<Value>> | undefined = undefined;
  param: Branch<Value> | undefined = undefined;
  /** The most specific comes first. */
  readonly entries: Entry<Value>[] = [];
}

/** In place of a query, it passes every condition on the query, the headers and the cookies. */
const UNCONDITIONAL = null;
type Query = string | typeof UNCONDITIONAL;

export class RouteTable<Value> {
  /** Every method that some route asks for. */
  readonly methods = new Set<string>();
  /** By name, and by `.suffix` for a wildcard. */
  private readonly hosts = new Map<string, Branch<Value>>();
  private readonly anyHost = new Branch<Value>();

  add(route: Conditions, value: Value): void {
    const { path, exact, host, methods } = route;
    const entry: Entry<Value> = {
      value,
      pattern: parsePattern(path)!,
      exact,
      methods: methods && new Set(methods.includes('GET') ? [...methods, 'HEAD'] : methods),
      conditions: conditionsOf(route),
    };
    for (const method of entry.methods ?? []) this.methods.add(method);
    const roots = host?.map((name) => branchAt(this.hosts, name.replace('*', ''))) ?? [this.anyHost];
    for (let branch of roots) {
      for (const segment of entry.pattern.segments) {
        branch =
          segment === null
            ? (branch.param ??= new Branch())
            : branchAt((branch.literals ??= new Map<string, Branch<Value>>()), segment);
      }
      branch.entries.push(entry);
      branch.entries.sort(bySpecificity);
    }
  }

  /** The host decides first: its own name, then wildcards from the longest, then routes for any host. */
  find(
    path: string,
    method: string,
    headers: IncomingHttpHeaders,
    query: Query = '',
  ): Entry<Value> | undefined {
    if (this.hosts.size > 0 && headers.host) {
      const name = hostName(headers.host);
      for (let at = 0; at >= 0; at = name.indexOf('.', at + 1)) {
        const root = this.hosts.get(at === 0 ? name : name.slice(at));
        const found = root && search(root, path, 0, method, headers, query);
        if (found) return found;
      }
    }
    return search(this.anyHost, path, 0, method, headers, query);
  }

  /** Whether a route would take the request if it met all of that route's conditions. */
  mayTake(path: string, method: string, headers: IncomingHttpHeaders): boolean {
    return this.find(path, method, headers, UNCONDITIONAL) !== undefined;
  }
}

function branchAt<Value>(branches: Map<string, Branch<Value>>, key: string): Branch<Value> {
  let branch = branches.get(key);
  if (!branch) branches.set(key, (branch = new Branch()));
  return branch;
}

function bySpecificity<Value>(a: Entry<Value>, b: Entry<Value>): number {
  return (
    Number(b.exact) - Number(a.exact) ||
    Number(b.pattern.wildcard) - Number(a.pattern.wildcard) ||
    b.conditions.length - a.conditions.length ||
    Number(b.methods !== undefined) - Number(a.methods !== undefined)
  );
}

/** The longest name that DNS allows. It bounds the search for wildcards. */
const MAX_HOST = 253;
const OPEN_BRACKET = 91;
const DOT = 46;

/** A Host header in lower case, without its port or final dot. */
export function hostName(header: string): string {
  const colon = header.indexOf(':', header.charCodeAt(0) === OPEN_BRACKET ? header.indexOf(']') : 0);
  let end = colon < 0 ? header.length : colon;
  if (header.charCodeAt(end - 1) === DOT) end--;
  return header.slice(Math.max(0, end - MAX_HOST), end).toLowerCase();
}

/** `at` is the slash before the next segment, or the end. The deepest match wins, and text beats a parameter. */
function search<Value>(
  branch: Branch<Value>,
  path: string,
  at: number,
  method: string,
  headers: IncomingHttpHeaders,
  query: Query,
): Entry<Value> | undefined {
  const { literals, param, entries } = branch;
  if ((literals || param) && at + 1 < path.length) {
    const slash = path.indexOf('/', at + 1);
    const end = slash < 0 ? path.length : slash;
    const literal = literals?.get(decodeSegment(path.slice(at + 1, end)));
    const first = literal && search(literal, path, end, method, headers, query);
    const second = param && end > at + 1 ? search(param, path, end, method, headers, query) : undefined;
    if (second && (!first || second.pattern.segments.length > first.pattern.segments.length)) return second;
    if (first) return first;
  }
  for (const entry of entries) {
    if (fitsRest(entry, path.length - at) && accepts(entry, method, headers, query)) return entry;
  }
  return undefined;
}

/** `rest` is how many characters follow the pattern's segments. */
export function fitsRest({ exact, pattern }: Entry<unknown>, rest: number): boolean {
  return pattern.wildcard ? rest > 0 : !exact || rest <= 1;
}

function accepts(entry: Entry<unknown>, method: string, headers: IncomingHttpHeaders, query: Query): boolean {
  if (entry.methods && !entry.methods.has(method)) return false;
  if (query === UNCONDITIONAL) return true;
  for (const condition of entry.conditions) if (!holds(condition, headers, query)) return false;
  return true;
}
