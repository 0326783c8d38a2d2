// Tells a failing target from a failing path group or URL, which would fail on any target.
import type { Exchange } from '../../core/http/exchange.js';
import type { Target } from '../targets/target.js';

/** A target is always blamed once it has failed this many different path groups or URLs since its last success. */
const MAX_BLAMED = 3;
/** When more path groups than this fail with no success between them, the service is failing as a whole. */
const MAX_BROKEN_GROUPS = 3;
const MAX_URLS = 64;
const MAX_URL_LENGTH = 512;
/** Of the targets that failed a path group, this many are remembered. */
const MAX_TARGETS = 8;

/** A target's latest success, and how often it was blamed since. */
interface Standing {
  group: object | undefined;
  path: string;
  query: string;
  blamed: number;
}

const urlOf = ({ path, query }: Exchange): string => (path + query).slice(0, MAX_URL_LENGTH);

export class Blame {
  /** What has failed and has not succeeded since, on any target. */
  private readonly paths = new WeakMap<object, Set<string>>();
  private readonly urls = new Set<string>();
  private readonly standings = new WeakMap<Target, Standing>();
  private readonly failedSinceSuccess = new Set<object>();
  private latest: Standing | undefined = undefined;

  succeeded(target: Target, group: object, exchange: Exchange): void {
    const standing = (this.latest = this.standing(target));
    standing.group = group;
    standing.path = exchange.path;
    standing.query = exchange.query;
    standing.blamed = 0;
    this.paths.delete(group);
    if (this.failedSinceSuccess.size > 0) this.failedSinceSuccess.clear();
    if (this.urls.size > 0) this.urls.delete(urlOf(exchange));
  }

  /** Returns whether the target is excused: this was failing already, and the target last served something else. */
  failed(target: Target, group: object, exchange: Exchange): boolean {
    const url = urlOf(exchange);
    const standing = this.standing(target);
    const success = standing.group ? standing : this.latest;
    const failedOn = this.paths.get(group) ?? new Set();
    if (!this.outage) this.failedSinceSuccess.add(group);
    const excused =
      !this.outage &&
      success !== undefined &&
      standing.blamed < MAX_BLAMED &&
      ((failedOn.size > 0 && success.group !== group) ||
        (this.urls.has(url) && (success.path !== exchange.path || success.query !== exchange.query)));
    if (!excused) standing.blamed++;
    if (failedOn.size < MAX_TARGETS) this.paths.set(group, failedOn.add(target.url));
    if (this.urls.add(url).size > MAX_URLS) this.urls.delete(this.urls.values().next().value!);
    return excused;
  }

  /** Whether the path group has failed on each of these targets since it last worked, while another path group works. */
  isBroken(group: object, targets: readonly Target[]): boolean {
    const failedOn = this.paths.get(group);
    if (!failedOn || !this.latest || this.outage || this.paths.has(this.latest.group!)) return false;
    return (
      failedOn.size === MAX_TARGETS || (failedOn.size > 1 && targets.every(({ url }) => failedOn.has(url)))
    );
  }

  private get outage(): boolean {
    return this.failedSinceSuccess.size > MAX_BROKEN_GROUPS;
  }

  private standing(target: Target): Standing {
    let standing = this.standings.get(target);
    if (!standing)
      this.standings.set(target, (standing = { group: undefined, path: '', query: '', blamed: 0 }));
    return standing;
  }
}
