// The embedded broker's caps. docs/broker-services.md lists them for users.
import { BrokerError, type Message } from '../broker.js';

export const MAX_BODY_BYTES = 2 ** 20;
/** Queues, and likewise streams and groups of subscribers, in the whole process. */
export const MAX_NAMES = 10_000;
/** For each queue: what waits, runs or is set aside. */
export const MAX_HELD = 10_000;
export const MAX_HELD_BYTES = 64 * 2 ** 20;
/** For each queue. The oldest go first. */
export const MAX_RESULTS = 10_000;
export const MAX_RESULT_BYTES = 64 * 2 ** 20;
export const RESULT_TTL = 3_600_000;
/** For each stream. The oldest go first. */
export const MAX_HISTORY = 1000;
export const MAX_HISTORY_BYTES = 16 * 2 ** 20;

export const sizeOf = ({ body, headers }: Message): number =>
  Object.entries(headers).reduce((sum, [name, value]) => sum + name.length + value.length, body.length);

export const full = (what: string): BrokerError =>
  new BrokerError('unavailable', false, `The embedded broker has no room: ${what}`);

/** Finds the entry, or adds it if there is room. */
export function entryOf<Value>(map: Map<string, Value>, key: string, make: () => Value): Value {
  let value = map.get(key);
  if (value !== undefined) return value;
  if (map.size >= MAX_NAMES) throw full('too many names are in use');
  map.set(key, (value = make()));
  return value;
}
