// The compressed copies of cache hits. They are found by a digest of the plain bytes, so a copy can never be stale
// or another user's, and a hit from a shared store finds its copy too.
import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Coding } from '../../core/http/accept-encoding.js';
import { ownCopy } from '../cache/entry.js';
import { compressWhole, hasRoom } from './codecs.js';

/** Roughly what a key and its bookkeeping take. */
const ENTRY_OVERHEAD = 256;

export class Copies {
  private readonly kept: LRUCache<string, Buffer>;
  /** Copies that are being made. The cap on compressors bounds it. */
  private readonly pending = new Map<string, Promise<Buffer>>();
  /** A hit from memory is the same buffer each time, and is hashed once. */
  private readonly digests = new WeakMap<Buffer, string>();

  constructor(maxSize: number) {
    this.kept = new LRUCache({ maxSize, sizeCalculation: (copy) => copy.length + ENTRY_OVERHEAD });
  }

  /** `undefined` if there is no copy, and no compressor is free to make one. */
  of(coding: Coding, bytes: Buffer): Buffer | Promise<Buffer> | undefined {
    const key = `${coding} ${this.digestOf(bytes)}`;
    const known = this.kept.get(key) ?? this.pending.get(key);
    if (known || !hasRoom()) return known;
    const making = compressWhole(coding, bytes)
      .then((copy) => {
        this.kept.set(key, ownCopy(copy));
        return copy;
      })
      .finally(() => this.pending.delete(key));
    this.pending.set(key, making);
    return making;
  }

  private digestOf(bytes: Buffer): string {
    let digest = this.digests.get(bytes);
    if (!digest) this.digests.set(bytes, (digest = createHash('sha256').update(bytes).digest('base64')));
    return digest;
  }
}
