import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export const ROOT = join(import.meta.dirname, '../..');
export const fixture = (name) => join(import.meta.dirname, name);
export const released = (name) =>
  readFileSync(fixture(`surface/${name}.txt`), 'utf8')
    .trim()
    .split('\n');

/** The lines of the release's list that are not among today's. */
export function gone(name, today) {
  const present = new Set(today);
  return released(name).filter((line) => !present.has(line));
}
