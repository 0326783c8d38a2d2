// Reads a verified token's claims, and writes them as header text.
import { parseJson, stringifyJson } from '../../core/http/json.js';
import { isPlainObject } from '../../core/options/plain.js';
import type { Claims } from './verify.js';

/** Read again, because jose rounds an id past 2^53 to what may be another user's. */
export function exactClaims(token: string): Claims {
  return parseJson(new TextDecoder().decode(Buffer.from(token.split('.')[1]!, 'base64url'))) as Claims;
}

/** A dot leads into an object or is part of a name, as in a URL. The longest name that leads to a value wins. */
export function findClaim(claims: Claims, name: string): unknown {
  if (Object.hasOwn(claims, name)) return claims[name];
  for (let dot = name.lastIndexOf('.'); dot > 0; dot = name.lastIndexOf('.', dot - 1)) {
    const outer = name.slice(0, dot);
    const inner = Object.hasOwn(claims, outer) ? claims[outer] : undefined;
    const value = isPlainObject(inner) ? findClaim(inner, name.slice(dot + 1)) : undefined;
    if (value !== undefined) return value;
  }
  return undefined;
}

/** Scopes are one text with spaces between them (RFC 9068, 2.2.3). In any other claim a space is part of the role. */
export function findRoles(claims: Claims, name: string): unknown[] {
  const value = findClaim(claims, name);
  if (typeof value !== 'string' || (name !== 'scope' && name !== 'scp')) return [value].flat();
  // The whole text counts too, for a role that is configured with a space in it.
  return [value, ...value.split(' ')];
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
