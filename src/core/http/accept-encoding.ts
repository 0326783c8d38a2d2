import type Negotiator from 'negotiator';

export type Coding = 'br' | 'zstd' | 'gzip';

let Parser: typeof Negotiator | undefined;

/** The codings that the client takes, best first. Among those that it likes equally, the order of `offered` decides. */
export function acceptedCodings(header: string | undefined, offered: readonly Coding[]): Coding[] {
  if (!header) return [];
  Parser ??= require('negotiator') as typeof Negotiator;
  const preferred = [...offered, 'identity'];
  // The package's types lack its second parameter.
  const parser: { encodings(available: string[], options: { preferred: string[] }): string[] } = new Parser({
    headers: { 'accept-encoding': header },
  });
  const ranked = parser.encodings(preferred, { preferred });
  const plain = ranked.indexOf('identity');
  return (plain < 0 ? ranked : ranked.slice(0, plain)) as Coding[];
}

/** A `Vary` header that also names `Accept-Encoding`. */
export function varyByCoding(vary: string | undefined): string {
  if (!vary) return 'Accept-Encoding';
  return /(?:^|,)\s*(?:\*|accept-encoding)\s*(?:,|$)/i.test(vary) ? vary : `${vary}, Accept-Encoding`;
}
