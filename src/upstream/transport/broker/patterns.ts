// Compares the patterns of events, in which `*` stands for one segment and a final `>` for one or more.

/** Whether some event matches both. */
export function overlap(first: string, second: string): boolean {
  const [a, b] = [first.split('.'), second.split('.')];
  for (let index = 0; index < Math.min(a.length, b.length); index++) {
    if (a[index] === '>' || b[index] === '>') return true;
    if (a[index] !== b[index] && a[index] !== '*' && b[index] !== '*') return false;
  }
  return a.length === b.length;
}

/** One pattern that matches all that these do. With one subscription, events keep their order and come once. */
export function covering(patterns: readonly string[]): string {
  if (new Set(patterns).size === 1) return patterns[0]!;
  const lists = patterns.map((pattern) => pattern.split('.'));
  const first = lists[0] ?? [];
  const differs = first.findIndex((segment, index) =>
    lists.some((list) => list[index] !== segment || index === list.length - 1),
  );
  return [...first.slice(0, differs), '>'].join('.');
}
