// Common syntax mistakes that the YAML parser reports obscurely or at the wrong line.

const SLIPS: [pattern: RegExp, message: string][] = [
  [/^```/, 'this is a Markdown code fence; remove it'],
  [/^ *(- +)?([\w"'-]+:)?[\u00A0\u2000-\u200B\u3000]/, 'this is not an ordinary space; type it again'],
  [/^\s*(\/\/|\/\*)/, 'comments start with "#" in YAML, and JSON has none'],
];
const TAB: (typeof SLIPS)[number] = [/^ *\t/, 'YAML does not allow tabs for indentation; use spaces'];

/** For a file that did not parse. */
export function findSlips(source: string): { line: number; column: number; message: string }[] {
  const slips = /^\s*\{/.test(source) ? SLIPS : [...SLIPS, TAB];
  return source.split('\n').flatMap((text, index) => {
    const [pattern, message] = slips.find(([candidate]) => candidate.test(text)) ?? [];
    return pattern && message ? [{ line: index + 1, column: 1, message }] : [];
  });
}
