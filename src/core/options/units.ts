// Times and sizes written with a unit.

const TIME_UNITS: [names: string, milliseconds: number][] = [
  ['ms|msecs?|milliseconds?', 1],
  ['s|secs?|seconds?', 1000],
  ['m|mins?|minutes?', 60_000],
  ['h|hrs?|hours?', 3_600_000],
  ['d|days?', 86_400_000],
];
const UNIT_NAMES = TIME_UNITS.map(([names]) => new RegExp(`^(?:${names})$`));
const PART = `\\d+(?:\\.\\d+)? ?(?:${TIME_UNITS.map(([names]) => names).join('|')})`;

/** `5s`, `5 min` or `1m30s`. */
export const DURATION = new RegExp(`^${PART}(?: ?${PART}){0,4}$`);

/** Takes text that matches `DURATION`. */
export function toMilliseconds(text: string): number {
  let total = 0;
  for (const [, count, unit] of text.matchAll(/([\d.]+) ?([a-z]+)/g))
    total += Number(count) * TIME_UNITS[UNIT_NAMES.findIndex((names) => names.test(unit!))]![1];
  return total;
}

/** `512B`, `10MB`, `10m` or `64 MiB`. It has no flags, since the schema for editors uses it too. */
export const SIZE = /^(\d+(?:\.\d+)?) ?(?:[bB](?:ytes?)?|([kmgtKMGT])[iI]?[bB]?)$/;

/** Every prefix is a power of 1024, as in Express and nginx. `undefined` if the text is no size. */
export function toBytes(text: string): number | undefined {
  const [, count, prefix = ' '] = SIZE.exec(text) ?? [];
  if (count === undefined) return undefined;
  return Math.ceil(Number(count) * 1024 ** ' kmgt'.indexOf(prefix.toLowerCase()));
}

/** An option counts bytes when its name says so. */
export const countsBytes = (name: string | number | undefined): boolean => /Bytes$/.test(String(name));
