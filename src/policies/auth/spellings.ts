// CGI-style servers turn punctuation into underscores, so to them `X_User.Id` is `X-User-Id`.

export const foldName = (name: string): string => name.toLowerCase().replace(/[^a-z0-9]/g, '-');

/** A test for any spelling of these header names. Most others fail on their length, which costs nothing. */
export function anySpellingOf(names: readonly string[]): (name: string) => boolean {
  const folded = new Set(names.map(foldName));
  const lengths = new Set(names.map((name) => name.length));
  return (name) => lengths.has(name.length) && folded.has(foldName(name));
}
