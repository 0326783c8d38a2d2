// Reads of a Redis stream.
import type { Redis } from 'ioredis';
import { BLOCK } from './link.js';
import type { Entry } from './format.js';

export const START = '0-0';

export const entriesOf = (reply: unknown): Entry[] => (reply as [Buffer, Entry[]][] | null)?.[0]?.[1] ?? [];

export const lastPosition = async (client: Redis, key: string): Promise<string> =>
  (await client.xrevrange(key, '+', '-', 'COUNT', 1))[0]?.[0] ?? START;

export const readAfter = async (client: Redis, key: string, after: string, count: number): Promise<Entry[]> =>
  entriesOf(await client.xreadBuffer('COUNT', count, 'BLOCK', BLOCK, 'STREAMS', key, after));
