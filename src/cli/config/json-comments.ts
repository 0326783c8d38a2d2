const TOKEN =
  /(\/\/.*|\/\*[^]*?\*\/)|"[^"\\\n]*(?:\\.[^"\\\n]*)*"|\$\{[^}\n]*\}|[\s\d{}[\],:.eE+-]+|true|false|null/y;

/**
 * Turns the comments of a JSON file into spaces, so lines and columns stay correct. Anything else is returned as it
 * is, because in YAML the same characters can be part of a path.
 */
export function blankComments(source: string): string {
  if (!/^\s*[{/]/.test(source)) return source;
  let blanked = '';
  for (TOKEN.lastIndex = 0; TOKEN.lastIndex < source.length;) {
    const [token, comment] = TOKEN.exec(source) ?? [];
    if (token === undefined) return source;
    blanked += comment ? comment.replace(/[^\n]/g, ' ') : token;
  }
  return blanked;
}
