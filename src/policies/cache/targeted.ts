// CDN-Cache-Control (RFC 9213). It is a structured dictionary (RFC 8941), and so stricter than Cache-Control.
import { headerText } from '../../core/http/headers.js';
import type { Directives } from './directives.js';

const KEY = /[a-z*][a-z0-9_.*-]*/.source;
const BARE =
  /(?:-?\d{1,12}\.\d{1,3}|-?\d{1,15}|"(?:[ !#-[\]-~]|\\["\\])*"|[A-Za-z*][\w!#$%&'*+.^`|~:/-]*|:[A-Za-z0-9+/=]*:|\?[01])/
    .source;
const PARAMETERS = `(?:; *${KEY}(?:=${BARE})?)*`;
const LIST = `\\( *(?:${BARE}${PARAMETERS}(?: +|(?=\\))))*\\)`;
const MEMBER = new RegExp(`(${KEY})(?:=(${BARE}|${LIST}))?${PARAMETERS}(?:$|[ \\t]*,[ \\t]*(?!$))`, 'gy');

/** Nothing for a field that is absent, empty or not valid: Cache-Control then applies. */
export function targetedDirectives(header: string | string[] | undefined): Directives | undefined {
  const text = headerText(header)?.trim();
  if (!text) return undefined;
  const directives = new Map<string, string>();
  let read = 0;
  for (const [member, name, value = ''] of text.matchAll(MEMBER)) {
    read += member.length;
    if (value === '?0') directives.delete(name!);
    else directives.set(name!, value);
  }
  return read === text.length ? directives : undefined;
}
