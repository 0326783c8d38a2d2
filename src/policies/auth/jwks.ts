// An issuer's published keys. jose's own remote set would ask a failing issuer again for every request, refuse a
// new key during its cool-down, and forget good keys in an outage.
import { setTimeout as sleep } from 'node:timers/promises';
import type { CryptoKey, JSONWebKeySet } from 'jose' with { 'resolution-mode': 'import' };
import { asError, GatewayError } from '../../core/http/errors.js';
import type { PolicyContext, Resource } from '../../core/policy/context.js';
import { now } from '../../core/time/alarm.js';
import { MIN_RSA_BITS } from './public-keys.js';
import { loadJose, type Keys } from './verify.js';
import { processScheduler } from '../../core/time/scheduler.js';

/** The least time between two fetches, so that made-up key ids cannot be turned on the issuer. */
const COOL_DOWN = 1000;
const FETCH_TIMEOUT = 5000;
const MAX_BYTES = 1024 * 1024;
/** How long past their age the keys still serve while the issuer is down. */
const GRACE = 3_600_000;
/** The share of their age at which keys in use are fetched again, so that no request has to wait. */
const EARLY = 0.9;

export class Jwks implements Resource {
  private keys: Keys | undefined = undefined;
  private fetchedAt = -Infinity;
  private triedAt = -Infinity;
  private failure: Error | undefined = undefined;
  private pending: Promise<void> | undefined = undefined;
  private readonly closed = new AbortController();

  constructor(
    private readonly url: string,
    private readonly maxAge: number,
    private readonly context: Pick<PolicyContext, 'counters' | 'events'>,
  ) {}

  /** The keys, if they can be used without a wait. It is a new function after each fetch. */
  current(): Keys | undefined {
    const age = now() - this.fetchedAt;
    if (age >= this.maxAge + (this.failure ? GRACE : 0)) return undefined;
    if (age >= this.maxAge * EARLY && !this.coolingDown) void this.refresh();
    return this.keys;
  }

  /** For when there are no `current` keys. */
  async load(): Promise<Keys> {
    if (!this.failure || !this.coolingDown) await this.refresh();
    return this.current() ?? this.unavailable();
  }

  /** For a token whose key is not among `known`. It waits out the cool-down rather than refuse a new key. */
  async newerThan(known: Keys): Promise<Keys> {
    if (this.keys === known && (!this.failure || !this.coolingDown)) await this.refresh();
    return this.keys === known ? this.unavailable() : this.keys!;
  }

  /** A failure has been reported, and requests will try again. */
  async ready(): Promise<void> {
    if (!this.keys) await this.refresh();
  }

  close(final: boolean): void {
    if (final) this.closed.abort();
  }

  private get coolingDown(): boolean {
    return now() < this.triedAt + COOL_DOWN;
  }

  private unavailable(): never {
    const message = 'The keys for checking tokens are not available';
    throw new GatewayError('store_unavailable', {
      message,
      cause: this.failure,
      headers: { 'retry-after': '1' },
    });
  }

  /** Never rejects. */
  private refresh(): Promise<void> {
    return (this.pending ??= this.fetchKeys()
      .then(
        (keys) => {
          this.keys = keys;
          this.fetchedAt = now();
          this.failure = undefined;
        },
        (cause) => this.onFailure(cause),
      )
      .finally(() => {
        this.triedAt = now();
        this.pending = undefined;
      }));
  }

  private onFailure(cause: unknown): void {
    this.failure = new Error(`The JWKS could not be fetched: ${asError(cause).message}`, { cause });
    if (this.closed.signal.aborted) return;
    this.context.counters.storeErrors++;
    void this.context.events.emit('store-error', this.failure);
  }

  private async fetchKeys(): Promise<Keys> {
    const { signal: closed } = this.closed;
    const attempt = new AbortController();
    const stop = (): void => attempt.abort(new Error(`no answer within ${FETCH_TIMEOUT} ms`));
    const limit = processScheduler.alarm({ onAlarm: stop });
    closed.addEventListener('abort', stop);
    try {
      if (this.coolingDown)
        await sleep(this.triedAt + COOL_DOWN - now(), undefined, { signal: attempt.signal });
      closed.throwIfAborted();
      limit.set(now() + FETCH_TIMEOUT);
      return await keysOf(await download(this.url, attempt.signal));
    } finally {
      limit.clear();
      closed.removeEventListener('abort', stop);
      attempt.abort();
    }
  }
}

async function download(url: string, signal: AbortSignal): Promise<unknown> {
  const headers = { accept: 'application/json, application/jwk-set+json' };
  const response = await fetch(url, { headers, signal, redirect: 'manual' });
  if (response.status !== 200) throw new Error(`the answer was ${response.status}`);
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body as ReadableStream<Uint8Array>) {
    if ((size += chunk.length) > MAX_BYTES) throw new Error(`it is larger than ${MAX_BYTES} bytes`);
    chunks.push(chunk);
  }
  try {
    return JSON.parse(new TextDecoder().decode(Buffer.concat(chunks)));
  } catch {
    throw new Error('it is not JSON');
  }
}

/** jose throws on such a key, which would keep the set's other keys from being tried (RFC 7517, 5). */
function isWeak({ algorithm }: CryptoKey): boolean {
  return 'modulusLength' in algorithm && Number(algorithm.modulusLength) < MIN_RSA_BITS;
}

async function keysOf(document: unknown): Promise<Keys> {
  const { createLocalJWKSet, errors } = await loadJose();
  const find = createLocalJWKSet(document as JSONWebKeySet);
  return async (header) => {
    try {
      return [await find({ ...header })];
    } catch (error) {
      if (error instanceof errors.JWKSNoMatchingKey) return [];
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      const keys: CryptoKey[] = [];
      for await (const key of error) if (!isWeak(key)) keys.push(key);
      return keys;
    }
  };
}
