import { unescape } from 'node:querystring';
import { escapeUrl } from '../../core/http/path.js';

export interface Pattern {
  /** Decoded text, or `null` for a parameter. */
  segments: (string | null)[];
  /** The same segments as they were written, encoded. */
  spelling: (string | null)[];
  /** The index of each parameter's segment. */
  params: Map<string, number>;
  /** It ends in `/*`, so a slash must follow the segments. */
  wildcard: boolean;
}

/** Never throws: an escape that is not valid stays as it is. */
export const decodeSegment = (segment: string): string =>
  segment.includes('%') ? unescape(segment) : segment;

/** `undefined` if the text is no route path. */
export function parsePattern(path: string): Pattern | undefined {
  if (!path.startsWith('/') || /[?#\s]/.test(path)) return undefined;
  // Browsers send Unicode in composed form (NFC), whichever form the config was saved in.
  const parts = path.normalize().split('/').slice(1);
  const wildcard = parts.at(-1) === '*';
  if (wildcard || parts.at(-1) === '') parts.pop();
  const pattern: Pattern = { segments: [], spelling: [], params: new Map(), wildcard };
  for (const written of parts) {
    const part = written.replace(/^\{([a-z]\w*)\}$/i, ':$1');
    pattern.spelling.push(part.startsWith(':') ? null : escapeUrl(part));
    if (part.startsWith(':')) {
      const name = part.slice(1);
      if (!/^[a-z]\w*$/i.test(name) || pattern.params.has(name)) return undefined;
      pattern.params.set(name, pattern.segments.push(null) - 1);
    } else {
      const literal = decodeSegment(part);
      if (part.includes('*') || /^\.{0,2}$|[/\\;]/.test(literal)) return undefined;
      pattern.segments.push(literal);
    }
  }
  return pattern;
}

/** The prefix as the route spells it. Otherwise "/%61pi" would match the route "/api" but bypass its `pathRewrite`. */
export function respell(prefix: string, { spelling }: Pattern): string {
  const sent = prefix.split('/');
  return spelling.map((literal, index) => `/${literal ?? sent[index + 1]}`).join('');
}

/** Where the first `count` segments of a path end. */
export function prefixEnd(path: string, count: number): number {
  let end = 0;
  for (let index = 0; index < count; index++) {
    end = path.indexOf('/', end + 1);
    if (end < 0) return path.length;
  }
  return end;
}
