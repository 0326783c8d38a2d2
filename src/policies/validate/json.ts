// Parses a client's JSON, and refuses what another parser could read differently.
import { Unreadable } from './problems.js';

const QUOTE = 0x22;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const OPEN_LIST = 0x5b;
const CLOSE_LIST = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

export function readJson(text: string, path: string, maxDepth: number): unknown {
  const written = countWrittenKeys(text, path, maxDepth);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new Unreadable(path, 'must be valid JSON');
  }
  // `JSON.parse` keeps the last of two equal keys, and other parsers keep the first.
  if (countKeys(value) !== written) throw new Unreadable(path, 'must not repeat a key in an object');
  return value;
}

/** Checks the depth on the way, before anything is built. */
function countWrittenKeys(text: string, path: string, maxDepth: number): number {
  let keys = 0;
  let depth = 0;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code === QUOTE) index = endOfString(text, index);
    else if (code === COLON) keys++;
    else if (code === CLOSE_LIST || code === CLOSE_OBJECT) depth--;
    else if ((code === OPEN_LIST || code === OPEN_OBJECT) && ++depth > maxDepth)
      throw new Unreadable(path, `must not nest deeper than ${maxDepth} levels`);
  }
  return keys;
}

function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let escapes = 0;
    while (text.charCodeAt(end - escapes - 1) === BACKSLASH) escapes++;
    if (escapes % 2 === 0) return end;
  }
  return text.length;
}

function countKeys(value: unknown): number {
  if (typeof value !== 'object' || value === null) return 0;
  const isList = Array.isArray(value);
  const members: unknown[] = isList ? value : Object.values(value);
  let keys = isList ? 0 : members.length;
  for (const member of members) if (typeof member === 'object') keys += countKeys(member);
  return keys;
}
