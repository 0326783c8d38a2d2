/** The known name that `name` is most likely a typo of, if any is close. */
export function nearest(name: string, known: readonly string[]): string | undefined {
  const { distance: editDistance } = require('fastest-levenshtein') as typeof import('fastest-levenshtein');
  const typed = name.toLowerCase();
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(name.length / 3)) + 1;
  for (const candidate of known) {
    const other = candidate.toLowerCase();
    const overlaps =
      Math.min(typed.length, other.length) > 3 && (other.includes(typed) || typed.includes(other));
    const distance = Math.min(editDistance(typed, other), overlaps ? 2.5 : Infinity);
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}
