// Entries are stored by their public path, which a call from code does not know. So the cache notes how public paths
// turn into those that targets get, and works backwards from the path that a call wrote to.
import type { Exchange } from '../../core/http/exchange.js';
import { differingStarts } from '../../core/http/mount.js';
import { hasPathPrefix } from '../../core/http/path.js';

export const MAX_MOUNTS = 256;
const MAX_LENGTH = 1024;
/** How often a mount in use is noted anew. That also mends a shared list that was lost or overwritten. */
const REFRESH = 10_000;

/** Each mount is the start of a public path, a space, and what stands for it in the path that is sent. */
export class Mounts {
  /** When each was noted, the oldest first. */
  private readonly noted = new Map<string, number>();

  /** Whether the request's mount is new, or was due to be noted again. */
  note({ prefix, path, rewrittenPath, startedAt }: Exchange): boolean {
    const mount =
      rewrittenPath === undefined ? `${prefix} ` : differingStarts(prefix + path, rewrittenPath).join(' ');
    if (mount === ' ' || mount.length > MAX_LENGTH) return false;
    if (startedAt - (this.noted.get(mount) ?? -Infinity) < REFRESH) return false;
    this.noted.delete(mount);
    this.noted.set(mount, startedAt);
    if (this.noted.size > MAX_MOUNTS) this.noted.delete(this.noted.keys().next().value!);
    return true;
  }

  list(): string[] {
    return [...this.noted.keys()];
  }
}

/** The paths at which clients reach what a target knows as `sent`. */
export function publicPaths(mounts: readonly string[], sent: string): string[] {
  return mounts.flatMap((mount) => {
    const [start = '', upstream = ''] = mount.split(' ');
    if (!hasPathPrefix(sent, upstream)) return [];
    const rest = sent.slice(upstream.length);
    // A target gets "/" for the bare mount too.
    return rest === '' || rest === '/' ? [start || '/', `${start}/`] : [start + rest];
  });
}
