// The ways people write a value, each turned into the form that its option takes.
import { durationUnit } from '../../core/options/fields.js';
import { countsBytes, DURATION, toBytes } from '../../core/options/units.js';
import { takes } from '../../gateway/plan/slots.js';
import type { Place } from './place.js';

/** The usual ports of HTTPS and of brokers, where plain HTTP would be the wrong guess. */
const NOT_HTTP = new Set([443, 8443, 4222, 5671, 5672, 6379]);

/** Reads `host:port` as an HTTP target. */
export function withScheme(target: string): string {
  const [, port] = /^(?:[\w.-]+|\[[\da-f:.]+\]):(\d+)(?:\/\S*)?$/i.exec(target) ?? [];
  return port === undefined || NOT_HTTP.has(Number(port)) ? target : `http://${target}`;
}

const letters = (word: string): string => word.toLowerCase().replace(/[\s_-]/g, '');

/** Text that has no other meaning is returned as it is, for the schema to judge. */
export function typed(text: string, place: Place): unknown {
  const { slot, path } = place;
  const spaced = text.trim().replace(/\s+/g, ' ');
  const bare = spaced.toLowerCase();
  if (takes(slot, 'number') && /^-?\d+(\.\d+)?$/.test(bare)) return Number(bare);
  if (takes(slot, 'boolean') && /^(true|false|1|0)$/.test(bare)) return bare === 'true' || bare === '1';
  // From here on, text that the option takes keeps its meaning: `index: no` names a file.
  if (place.accepts(text)) return text;
  if (takes(slot, 'boolean') && /^(yes|on|no|off)$/.test(bare)) return bare === 'yes' || bare === 'on';
  if (takes(slot, 'number') && countsBytes(path.at(-1))) return toBytes(spaced) ?? text;
  // "1M" may be meant as a month.
  if (slot.some(durationUnit) && DURATION.test(bare) && !/\d ?M(?![a-zA-Z])/.test(spaced)) return bare;
  const unpadded = text.replace(/^ +|(?<! ) +$/g, '');
  if (unpadded !== text && place.accepts(unpadded)) return unpadded;
  if (place.isTarget) return withScheme(unpadded);
  return place.choices.find((choice) => letters(choice) === letters(text)) ?? text;
}
