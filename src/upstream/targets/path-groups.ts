// Groups a service's requests by method and path, so that /users/7 and /users/8 are learnt as one.
import { quantile, Samples } from '../../core/time/samples.js';

/** Later segments do not affect the group. */
const MAX_DEPTH = 8;
/** With more names than this in one place, they are values such as user names, and the rest share a path group. */
const MAX_NAMES = 48;
/** Past this many nodes no name is added, and past twice as many no node at all. */
const MAX_NODES = 512;
const MAX_NAME_LENGTH = 32;
/** Once the tree is full, names used at most once in this many look-ups are evicted. */
const SWEEP_EVERY = 8192;
const WINDOW = 64;

/** The recent times to response headers of one path group, or of a whole service. */
export class Latencies {
  /** The lower quartile, which stays put while some targets are slow. 0 without samples. */
  typical = 0;
  /** The 95th percentile. */
  high = 0;

  private readonly samples = new Samples(WINDOW);
  private count = 0;

  add(elapsed: number): void {
    this.samples.add(elapsed);
    // Sorting is the costly part, so it waits for a new window unless the path group is new or has left its range.
    const surprising = elapsed > 2 * this.high + 5 || elapsed < this.typical / 2 - 5;
    if (++this.count > 4 && this.count % (this.count < WINDOW ? 8 : WINDOW) !== 0 && !surprising) return;
    const sorted = Samples.sorted([this.samples]);
    this.typical = quantile(sorted, 0.25);
    this.high = quantile(sorted, 0.95);
  }
}

class PathNode {
  names: Map<string, PathNode> | undefined = undefined;
  /** The child for any segment that is a value, such as an id. */
  any: PathNode | undefined = undefined;
  latencies: Latencies | undefined = undefined;
  uses = 0;
}

export class PathGroups {
  private readonly root = new PathNode();
  private nodes = 0;
  private lookUps = 0;
  private crowded = false;

  /** Returns the same object for every request of a group, so it also serves as the group's identity. */
  find(method: string, path: string): Latencies {
    if (++this.lookUps % SWEEP_EVERY === 0 && this.crowded) {
      this.crowded = false;
      this.nodes = sweep(this.root);
    }
    let node = this.named(this.root, method);
    for (let start = 1, depth = 0; start < path.length && depth < MAX_DEPTH; depth++) {
      let end = path.indexOf('/', start);
      if (end < 0) end = path.length;
      node = isValue(path, start, end) ? this.any(node) : this.named(node, path.slice(start, end));
      start = end + 1;
    }
    return (node.latencies ??= new Latencies());
  }

  private named(parent: PathNode, name: string): PathNode {
    let node = parent.names?.get(name);
    if (!node) {
      if (this.nodes >= MAX_NODES || parent.names?.size === MAX_NAMES) {
        this.crowded = true;
        return this.any(parent);
      }
      // Copied, since a slice would keep its whole URL in memory.
      (parent.names ??= new Map()).set([...name].join(''), (node = new PathNode()));
      this.nodes++;
    }
    node.uses++;
    return node;
  }

  private any(parent: PathNode): PathNode {
    if (!parent.any) {
      if (this.nodes >= 2 * MAX_NODES) {
        this.crowded = true;
        return parent;
      }
      parent.any = new PathNode();
      this.nodes++;
    }
    parent.any.uses++;
    return parent.any;
  }
}

/** Drops the nodes below `parent` that are hardly used, and counts the rest. */
function sweep(parent: PathNode): number {
  let kept = 0;
  const keep = (node: PathNode): boolean => {
    if (node.uses < 2) return false;
    node.uses = 0;
    kept += 1 + sweep(node);
    return true;
  };
  for (const [name, node] of parent.names ?? []) if (!keep(node)) parent.names!.delete(name);
  if (parent.any && !keep(parent.any)) parent.any = undefined;
  return kept;
}

const DIGIT_ZERO = 0x30;
const DIGIT_NINE = 0x39;
const HYPHEN = 0x2d;
const PERCENT = 0x25;

/** Ids, UUIDs, slugs of three words or more and escaped text, but not `v2`, `oauth2` or `line-items`. */
function isValue(path: string, start: number, end: number): boolean {
  if (end - start > MAX_NAME_LENGTH) return true;
  let hyphens = 0;
  for (let index = start; index < end; index++) {
    const code = path.charCodeAt(index);
    if (code >= DIGIT_ZERO && code <= DIGIT_NINE) return index === start || index < end - 1 || hyphens > 0;
    if (code === PERCENT || (code === HYPHEN && ++hyphens === 2)) return true;
  }
  return false;
}
