// The fetches under way, so that misses can share one, and so that a purge reaches what is not stored yet.
import type { LRUCache } from 'lru-cache';
import { GatewayError } from '../../core/http/errors.js';
import { now } from '../../core/time/alarm.js';
import type { Found } from './entries.js';
import type { Allowance } from './recording.js';
import { part, type CacheRequest, type Resource } from './request.js';
import { variantOf } from './vary.js';
import type { Waiters } from './waiters.js';

/** How long a reply that could not be shared keeps requests like it from waiting for each other. */
const UNSHARED_TIME = 60_000;
const UNSHARED_BYTES = 1024 * 1024;

export interface LiveFill {
  readonly request: CacheRequest;
  readonly waiters: Waiters;
  /** Whether no client depends on it. */
  readonly unattended: boolean;
  /** Its reply may be out of date, and must not be stored. */
  spoiled: boolean;
  abort(error: GatewayError): void;
}

/** The same for requests that can be expected to get the same reply. */
export function likenessOf(request: CacheRequest, { vary }: Found): string {
  const { name, slot, personal, exchange } = request;
  return `${personal ? 'p' : ''}${part('n', name)}${slot}${variantOf(vary, exchange)}`;
}

export class Fills implements Allowance {
  /** By resource, each with its key in `shared` if it has one. */
  private readonly live = new Map<string, Map<LiveFill, string | undefined>>();
  private readonly shared = new Map<string, LiveFill>();
  private readonly unshared: LRUCache<string, number>;

  constructor(public bytesLeft: number) {
    const { LRUCache } = require('lru-cache') as typeof import('lru-cache');
    this.unshared = new LRUCache({ maxSize: UNSHARED_BYTES, sizeCalculation: (_, key) => key.length + 100 });
  }

  /** One that began before another gateway's invalidation has another generation, and is not found. */
  find(likeness: string, found: Found): LiveFill | undefined {
    return this.shared.get(sharingKey(likeness, found));
  }

  add(fill: LiveFill, likeness: string | undefined, found: Found): void {
    const { name } = fill.request;
    const key = likeness === undefined ? undefined : sharingKey(likeness, found);
    this.live.set(name, (this.live.get(name) ?? new Map<LiveFill, string | undefined>()).set(fill, key));
    if (key !== undefined) this.shared.set(key, fill);
  }

  remove(fill: LiveFill): void {
    const { name } = fill.request;
    const group = this.live.get(name);
    this.unshare(fill, group?.get(fill));
    group?.delete(fill);
    if (group?.size === 0) this.live.delete(name);
  }

  isUnshared(likeness: string): boolean {
    return (this.unshared.get(likeness) ?? 0) > now();
  }

  learn(likeness: string, shareable: boolean): void {
    if (shareable) this.unshared.delete(likeness);
    else this.unshared.set(likeness, now() + UNSHARED_TIME);
  }

  invalidate(resources: readonly Resource[]): void {
    for (const { name } of resources)
      for (const [fill, key] of this.live.get(name) ?? []) this.spoil(fill, key);
  }

  purge(pathPrefix: string): void {
    for (const group of this.live.values())
      for (const [fill, key] of group) if (fill.request.path.startsWith(pathPrefix)) this.spoil(fill, key);
  }

  close(final: boolean): void {
    for (const group of this.live.values())
      for (const fill of group.keys()) if (final || fill.unattended) fill.abort(new GatewayError('closing'));
  }

  /** Those that wait already asked before the change, and may have the reply. */
  private spoil(fill: LiveFill, key: string | undefined): void {
    fill.spoiled = true;
    this.unshare(fill, key);
  }

  private unshare(fill: LiveFill, key: string | undefined): void {
    if (key !== undefined && this.shared.get(key) === fill) this.shared.delete(key);
  }
}

const sharingKey = (likeness: string, { generation }: Found): string =>
  `${generation?.token ?? ''} ${likeness}`;
