// Common syntax mistakes that the YAML parser reports obscurely or at the wrong line.

export const ODD_SPACES = /[\u00A0\u2000-\u200B\u202F\u3000]/;
export const ODD_SPACE =
  'this has a no-break or invisible space, which is not an ordinary space; type it again';
export const ODD_QUOTES = 'typographic quotes are read as part of the text; use straight ones (")';
export const NO_SPACE = 'a space must follow the colon, as in "timeout: 5s"';

const SLIPS: [pattern: RegExp, message: string][] = [
  [/^```/, 'this is a Markdown code fence; remove it'],
  [
    /^\[\[?[a-z][\w.-]*\]\]?\s*$|^[\w.-]+ *= *\S/i,
    'this looks like TOML or INI; write the config in YAML or JSON',
  ],
  [new RegExp(`^ *(- *)?([\\w"'-]+: ?)?${ODD_SPACES.source}`), ODD_SPACE],
  [/^[^#"']*[“”„‘]/, ODD_QUOTES],
  [/^ *(- +)?[a-z]\w*:(?!\/\/)(?<!- +\w+:(?=\d+\s*$))[^\s:]/i, NO_SPACE],
  [/^\s*(\/\/|\/\*)/, 'comments start with "#" in YAML; "//" and "/* */" need a file that is otherwise JSON'],
];
const TAB: (typeof SLIPS)[number] = [/^ *\t/, 'YAML does not allow tabs for indentation; use spaces'];

/** For a file that did not parse, or that holds no object. */
export function findSlips(source: string): { line: number; column: number; message: string }[] {
  const slips = /^\s*\{/.test(source) ? SLIPS : [...SLIPS, TAB];
  const said = new Set<string>();
  return source.split('\n').flatMap((text, index) => {
    const [, message] = slips.find(([candidate]) => candidate.test(text)) ?? [];
    // The wrong format needs saying only once.
    if (!message || (said.has(message) && message.includes('TOML'))) return [];
    said.add(message);
    return [{ line: index + 1, column: 1, message }];
  });
}
