// Header names are lower case inside the gateway. HTTP/1.1 gets the sender's spelling back, since some programs compare it.
import type { HeaderMap } from './headers.js';

/** The sender's spelling of each name that was not in lower case, by its lower-case form. */
export type Spellings = Record<string, string>;

export function spellingsOf(rawHeaders: readonly string[]): Spellings {
  const spellings: Spellings = {};
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const spelling = rawHeaders[index]!;
    const name = spelling.toLowerCase();
    if (name !== spelling) spellings[name] = spelling;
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
