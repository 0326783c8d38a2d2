// What one batch may spend. A short script can double a value at every step, so sizes are counted before they exist.
import { scriptError, tooLarge } from './failure.js';
import type { BatchSettings } from './options.js';

const MAX_STEPS = 20_000;
/** Operations and calls may read this many times the bytes that a batch can hold. */
const READS = 2;
/** Going through a member of a list or object takes about as long as this many bytes of text. */
const MEMBER_WEIGHT = 64;
/** Smaller values are quicker to measure again than to cache. */
const MIN_CACHED_WEIGHT = 256;

export class Budget {
  private calls = 0;
  private steps = 0;
  private received = 0;
  private read = 0;
  private readonly estimator = new SizeEstimator(MEMBER_WEIGHT);

  constructor(
    private readonly limits: Pick<BatchSettings, 'maxCalls' | 'maxRequestBytes' | 'maxReplyBytes'>,
  ) {}

  step(count = 1): void {
    if ((this.steps += count) > MAX_STEPS) throw scriptError(`The script takes more than ${MAX_STEPS} steps`);
  }

  /** Refuses calls that are sure to come, before the first of them is made. */
  expectCalls(count: number): void {
    const { maxCalls } = this.limits;
    if (this.calls + count > maxCalls) throw scriptError(`The script makes more than ${maxCalls} calls`);
  }

  call(): void {
    this.expectCalls(1);
    this.calls++;
  }

  receive(bytes: number): void {
    if ((this.received += bytes) > this.limits.maxReplyBytes) throw tooLarge(this.limits.maxReplyBytes);
  }

  /** Charges for the arguments of an operation or a call, before it reads them. */
  use(value: unknown, at: string): void {
    const max = READS * (this.limits.maxRequestBytes + this.limits.maxReplyBytes);
    if ((this.read += this.estimator.weigh(value)) > max)
      throw scriptError(`The script's operations and calls take in more than ${max} bytes`, at);
  }

  /** Whether the value may fit in the reply. Only its text can tell for sure. */
  mayFit(value: unknown): boolean {
    return new SizeEstimator(0).weigh(value) <= this.limits.maxReplyBytes;
  }
}

class SizeEstimator {
  private readonly weights = new WeakMap<object, number>();

  constructor(private readonly perMember: number) {}

  /** At most the value's length as JSON, plus `perMember` for each member. A part that recurs is walked once. */
  weigh(value: unknown): number {
    if (typeof value === 'string') return value.length + 2;
    if (typeof value === 'bigint') return value.toString(16).length;
    if (typeof value !== 'object' || value === null) return 1;
    const { perMember } = this;
    let weight = this.weights.get(value);
    if (weight !== undefined) return weight;
    weight = 1;
    if (Array.isArray(value)) for (const item of value) weight += this.weigh(item) + 1 + perMember;
    else
      for (const [key, item] of Object.entries(value))
        weight += key.length + this.weigh(item) + 4 + perMember;
    if (weight > MIN_CACHED_WEIGHT) this.weights.set(value, weight);
    return weight;
  }
}
