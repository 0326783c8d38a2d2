// Reads a verified token's claims, and writes them as header text.
import { parseJson, stringifyJson } from '../../core/http/json.js';
import { isPlainObject } from '../../core/options/plain.js';
import type { Claims } from './verify.js';

/** Read again, because jose rounds an id past 2^53 to what may be another user's. */
export function exactClaims(token: string): Claims {
  return parseJson(new TextDecoder().decode(Buffer.from(token.split('.')[1]!, 'base64url'))) as Claims;
}

/** A claim of that very name, since names may be URLs, or else the one that its dots lead to. */
export function findClaim(claims: Claims, name: string): unknown {
  if (Object.hasOwn(claims, name)) return claims[name];
  let value: unknown = claims;
  for (const step of name.split('.'))
    value = isPlainObject(value) && Object.hasOwn(value, step) ? value[step] : undefined;
  return value;
}

// Parsers trim spaces, which would make "admin " the same as "admin".
const UNSAFE = /[^\x20-\x7e]+|%|^ | $/g;

/** `decodeURIComponent` gives the text back. A list is joined by commas, with those in its items encoded. */
export function claimText(value: unknown): string {
  if (!Array.isArray(value)) return itemText(value);
  return value.map((item) => itemText(item).replaceAll(',', '%2C')).join(',');
}

function itemText(value: unknown): string {
  const text = typeof value === 'string' ? value : stringifyJson(value);
  return text.replace(UNSAFE, (run) => encodeURIComponent(Buffer.from(run).toString()));
}
