// `${VAR}` is expanded after parsing and inside one value, so no variable can add a key or an item. Its braces would
// upset the parser in `{ port: ${PORT} }`, so until then each expression is hidden in private-use characters. They
// replace the real ones one for one, so lines and columns stay correct.

const OFFSET = 0xe000;
const EXPRESSION = /\$?\$\{[^}\n]*\}/g;
const HIDDEN = /(\uE024)?\uE024\uE07B([^\uE07D]*)\uE07D/g;

export type Environment = Readonly<Record<string, string | undefined>>;

export interface Expansion {
  text: string;
  /** The variables whose values went into it. */
  names: string[];
  problems: string[];
  warning?: string;
  /** The whole value was `${VAR:-}` and expanded to nothing, so the option counts as not set. */
  omitted: boolean;
}

const shift = (by: number) => (char: string) => String.fromCharCode(char.charCodeAt(0) + by);

export const hideVariables = (source: string): string =>
  source.replace(EXPRESSION, (expression) => expression.replace(/[\t -~]/g, shift(OFFSET)));

export const reveal = (text: string): string =>
  text.replace(HIDDEN, (expression) => expression.replace(/[\uE009\uE020-\uE07E]/g, shift(-OFFSET)));

export const hasVariables = (text: string): boolean => text.includes('\uE024\uE07B');

/** `JWT_SECRET`, `TOKEN` or `jwt_secret`, which a password or random text seldom looks like. */
const USUAL_NAME = /^(?:[A-Z]+\d*(?:_+[A-Z\d]+)*|[a-z]+\d*(?:_+[a-z\d]+)+)$/;

/**
 * A secret written as `$NAME` is expanded too, so that the name never becomes the secret by mistake. If no such
 * variable is set, text that matches `USUAL_NAME` is an error. Other text may be a real secret: it is kept, and not shown.
 */
export function expandSecret(hidden: string, env: Environment): Expansion {
  const [, name] = /^\$([a-z_]\w*)$/i.exec(hidden) ?? [];
  if (name === undefined) return expand(hidden, env);
  if (Object.hasOwn(env, name) && env[name] !== undefined) return expand(hideVariables(`\${${name}}`), env);
  const kept = { text: hidden, names: [], problems: [], omitted: false };
  const remedy = 'if this text is the secret itself, put it in a variable and write ${NAME} here';
  return USUAL_NAME.test(name)
    ? { ...kept, problems: [`the environment variable ${name} is not set; set it, or ${remedy}`] }
    : {
        ...kept,
        warning: `starts with "$" but names no variable that is set, so it is used as written; ${remedy}`,
      };
}

/** Takes text from a parse of `hideVariables(source)`. */
export function expand(hidden: string, env: Environment): Expansion {
  const names: string[] = [];
  const problems: string[] = [];
  const text = hidden.replace(HIDDEN, (whole, escaped?: string) => {
    const written = reveal(whole);
    if (escaped) return written.slice(1);
    const [, name, fallback] = /^\$\{([a-z_]\w*)(?::-((?!.*\$\{).*))?\}$/i.exec(written) ?? [];
    const value = name !== undefined && Object.hasOwn(env, name) ? env[name] : undefined;
    if (name === undefined) {
      problems.push('not a valid variable; write ${NAME} or ${NAME:-default}, or $${ for the text "${"');
    } else if (value !== undefined && (value !== '' || fallback === undefined)) {
      names.push(name);
      return value;
    } else if (fallback === undefined) {
      problems.push(`the environment variable ${name} is not set; set it, or write \${${name}:-default}`);
    }
    return fallback ?? written;
  });
  if (hidden.includes('${')) problems.push('a "${" is not closed; add "}"');
  return { text, names, problems, omitted: text === '' && /^\$\{\w+:-\}$/.test(reveal(hidden)) };
}
