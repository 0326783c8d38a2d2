// One instance's share of a stream's events, through a consumer group.
import { randomUUID } from 'node:crypto';
import type { Redis } from 'ioredis';
import type { BrokerEvent, SubscribeOptions } from '../broker.js';
import { BLOCK, type Link } from './link.js';
import { type Entry, readEvent } from './format.js';
import { entriesOf, lastPosition } from './streams.js';
import type { Reader } from './subscription.js';

/** An instance that has not been heard from for this long has lost its events and its place in the group. */
const LEASE = 5000;
const HEARTBEAT = 1000;
const BATCH = 100;

// KEYS: stream, members. ARGV: group, consumer, start, lease, and 1 to skip what came while the group had no member.
const ATTEND = `
local now = redis.call('TIME')[1] * 1000
local made = redis.pcall('XGROUP', 'CREATE', KEYS[1], ARGV[1], ARGV[3], 'MKSTREAM')
if made.err and not made.err:find('BUSYGROUP') then return made end
redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now - ARGV[4])
if ARGV[5] == '1' and redis.call('ZCARD', KEYS[2]) == 0 then redis.call('XGROUP', 'SETID', KEYS[1], ARGV[1], '$') end
redis.call('ZADD', KEYS[2], now, ARGV[2])
redis.call('PEXPIRE', KEYS[2], ARGV[4])
for _, consumer in ipairs(redis.call('XINFO', 'CONSUMERS', KEYS[1], ARGV[1])) do
  if consumer[4] == 0 and not redis.call('ZSCORE', KEYS[2], consumer[2]) then
    redis.call('XGROUP', 'DELCONSUMER', KEYS[1], ARGV[1], consumer[2])
  end
end`;

// KEYS: stream, failed. ARGV: group, position, fields. If the copy fails, the event stays pending.
const SET_ASIDE = `
redis.call('XADD', KEYS[2], '*', unpack(ARGV, 3))
redis.call('XACK', KEYS[1], ARGV[1], ARGV[2])`;

export class GroupMember implements Reader {
  private readonly consumer = randomUUID();
  private readonly group: string;
  private readonly held = new Map<string, Promise<void>>();
  /** Where the group starts again if Redis has lost it. */
  private position: string | undefined = undefined;
  private heartbeat: NodeJS.Timeout | undefined = undefined;
  private nextReclaim = 0;
  private onFree: (() => void) | undefined = undefined;

  constructor(
    private readonly key: string,
    pattern: string,
    private readonly options: NonNullable<SubscribeOptions['group']>,
    private readonly link: Link,
    private readonly handle: (event: BrokerEvent) => Promise<void>,
    private readonly closed: AbortSignal,
  ) {
    this.group = `${options.service}:${options.durable ? 'durable' : 'live'}:${pattern}`;
  }

  async join(client: Redis): Promise<void> {
    this.position ??= await lastPosition(client, this.key);
    await this.attend(client, !this.heartbeat && !this.options.durable);
    this.heartbeat ??= setInterval(() => this.beat(), HEARTBEAT).unref();
  }

  async read(client: Redis): Promise<() => Promise<unknown>> {
    const { key, group, consumer, options } = this;
    const count = Math.min(BATCH, options.concurrency - this.held.size);
    const reclaimed = options.durable && count > 0 && (await this.reclaim(client, count));
    if (count > 0 && !reclaimed) {
      const limits = ['COUNT', count, 'BLOCK', BLOCK, ...(options.durable ? [] : ['NOACK'])];
      const reply = await client.callBuffer(
        'XREADGROUP',
        'GROUP',
        group,
        consumer,
        ...limits,
        'STREAMS',
        key,
        '>',
      );
      for (const entry of entriesOf(reply)) {
        this.position = entry[0].toString();
        this.take(entry, 1);
      }
    }
    return async () => {
      if (this.held.size >= options.concurrency)
        await new Promise<void>((resolve) => (this.onFree = resolve));
    };
  }

  async leave(): Promise<void> {
    await Promise.all(this.held.values());
    clearInterval(this.heartbeat);
    await this.link.run((client) => client.zrem(this.keyOf('members'), this.consumer)).catch(() => {});
  }

  /** Takes events that failed, or whose instance has gone. */
  private async reclaim(client: Redis, count: number): Promise<boolean> {
    if (performance.now() < this.nextReclaim) return false;
    const { key, group } = this;
    const pending = await client.xpending(key, group, 'IDLE', LEASE, '-', '+', count);
    if (pending.length < count) this.nextReclaim = performance.now() + BLOCK / 2;
    const deliveries = new Map<string, number>();
    for (const [id, , , times] of pending as [string, string, number, number][]) {
      if (!this.held.has(id)) deliveries.set(id, times);
    }
    if (deliveries.size === 0) return false;
    const claimed = await client.callBuffer('XCLAIM', key, group, this.consumer, LEASE, ...deliveries.keys());
    for (const entry of claimed as (Entry | null)[]) {
      if (entry) this.take(entry, (deliveries.get(entry[0].toString()) ?? 0) + 1);
    }
    return true;
  }

  private take(entry: Entry, attempt: number): void {
    const id = entry[0].toString();
    // If the outcome cannot be stored, the event stays pending and is reclaimed.
    const done = this.process(id, entry, attempt).catch(() => {});
    this.held.set(
      id,
      done.then(() => {
        this.held.delete(id);
        this.onFree?.();
      }),
    );
  }

  private async process(id: string, entry: Entry, attempt: number): Promise<void> {
    const { key, group, options } = this;
    if (!options.durable) return this.handle(readEvent(entry));
    const handled =
      attempt <= options.attempts &&
      (await this.handle(readEvent(entry)).then(
        () => true,
        () => false,
      ));
    await this.link.run((client): Promise<unknown> => {
      if (handled) return client.xack(key, group, id);
      // Marking it as long idle lets any instance reclaim it at once.
      if (attempt < options.attempts)
        return client.call('XCLAIM', key, group, this.consumer, 0, id, 'IDLE', LEASE, 'JUSTID');
      return client.eval(SET_ASIDE, 2, key, this.keyOf('failed'), group, id, ...(entry[1] ?? []));
    });
  }

  private beat(): void {
    if (this.closed.aborted) return clearInterval(this.heartbeat);
    this.link
      .run(async (client) => {
        if (this.options.durable && this.held.size > 0) {
          await client.call('XCLAIM', this.key, this.group, this.consumer, 0, ...this.held.keys(), 'JUSTID');
        }
        await this.attend(client, false);
      })
      .catch(() => {});
  }

  private attend(client: Redis, skipOld: boolean): Promise<unknown> {
    const args = [this.group, this.consumer, this.position ?? '$', LEASE, Number(skipOld)];
    return client.eval(ATTEND, 2, this.key, this.keyOf('members'), ...args);
  }

  private keyOf(part: string): string {
    return `${this.key}:${part}:${this.group}`;
  }
}
