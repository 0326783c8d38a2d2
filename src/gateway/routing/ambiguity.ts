// A path is forwarded as it was sent, and servers read it in different ways: many merge "//", decode "%2F", take "\"
// for "/" or drop ";params". A path that would belong to another route on such a server is refused.
import type { IncomingHttpHeaders } from 'node:http';
import { decodeSegment, prefixEnd } from './pattern.js';
import { fitsRest, type Entry, type RouteTable } from './table.js';

/** A path without these has only one reading, and no dot segment. */
export const UNUSUAL = /[%\\;#]|\/[/.]/;

/** A server may apply any combination of these. */
const NORMALIZATIONS: ((path: string) => string)[] = [
  (path) => path.replace(/#.*/s, ''),
  (path) => path.replace(/%2f/gi, '/'),
  (path) => path.replace(/\\|%5c/gi, '/'),
  (path) => path.replace(/(;|%3b)[^/]*/gi, ''),
  (path) => path.replace(/\/{2,}/g, '/'),
];

/** The path itself is among them. */
export function readingsOf(path: string): Set<string> {
  const readings = new Set([path]);
  for (const normalize of NORMALIZATIONS)
    for (const reading of [...readings]) readings.add(normalize(reading));
  return readings;
}

export function isAmbiguous<Value>(
  table: RouteTable<Value>,
  path: string,
  method: string,
  headers: IncomingHttpHeaders,
  query: string,
): boolean {
  const readings = readingsOf(path);
  readings.delete(path);
  return [...readings].some((reading) => {
    const other = table.find(reading, method, headers, query);
    // Another route is no risk if it also matches the path as sent: normal precedence has already ranked it.
    return other !== undefined && !fits(other, path);
  });
}

export function fits(entry: Entry<unknown>, path: string): boolean {
  const { segments } = entry.pattern;
  const sent = path.split('/', segments.length + 1).slice(1);
  return (
    segments.every((segment, index) =>
      segment === null ? Boolean(sent[index]) : segment === decodeSegment(sent[index] ?? ''),
    ) && fitsRest(entry, path.length - prefixEnd(path, segments.length))
  );
}
