// Header names are lower case inside the gateway. HTTP/1.1 gets the sender's spelling back, since some programs compare it.
import { TOKEN, type HeaderMap } from './headers.js';

/** The sender's spelling of each name that was not in lower case, by its lower-case form. */
export type Spellings = Record<string, string>;

export interface HeaderName {
  /** In lower case. */
  readonly name: string;
  readonly spelling: string;
}

interface KnownName extends HeaderName {
  /** The break that ends the line before, the spelling and the colon. As one piece it is quicker to write. */
  readonly lineStart: string;
}

/** The same few names come with every message. When it is full it starts again. */
const known = new Map<string, KnownName>();
const MAX_KNOWN = 1000;
const MAX_KNOWN_LENGTH = 64;

/** V8 interns property names, and an interned string is faster to use as a key. */
const intern = (text: string): string => Object.keys({ [text]: true })[0]!;

/** `undefined` if HTTP does not allow the name. */
export function headerName(spelling: string): KnownName | undefined {
  let found = known.get(spelling);
  if (found || !TOKEN.test(spelling)) return found;
  found = {
    name: intern(spelling.toLowerCase()),
    spelling: intern(spelling),
    lineStart: intern(`\r\n${spelling}: `),
  };
  if (known.size >= MAX_KNOWN) known.clear();
  if (spelling.length <= MAX_KNOWN_LENGTH) known.set(found.spelling, found);
  return found;
}

export function spellingsOf(rawHeaders: readonly string[]): Spellings {
  const spellings: Spellings = {};
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const found = headerName(rawHeaders[index]!);
    if (found && found.name !== found.spelling) spellings[found.name] = found.spelling;
  }
  return spellings;
}

export function spell(name: string, spellings: Spellings | undefined): string {
  const spelling = spellings?.[name];
  // A header may be called "constructor".
  return typeof spelling === 'string' ? spelling : name;
}

export function respell(headers: HeaderMap, spellings: Spellings | undefined): HeaderMap {
  if (!spellings) return headers;
  const spelled: HeaderMap = {};
  for (const name in headers) spelled[spell(name, spellings)] = headers[name]!;
  return spelled;
}

/** Names and values in turn. */
export function spelledList(headers: HeaderMap, spellings: Spellings | undefined): (string | string[])[] {
  const list: (string | string[])[] = [];
  for (const name in headers) list.push(spell(name, spellings), headers[name]!);
  return list;
}
