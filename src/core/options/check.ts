// Turns a schema's findings into errors that name the option, its value and what is allowed.
import type { z } from 'zod';
import { nearest } from './nearest.js';
import { showValue, withoutCredentials } from './show-value.js';

export interface OptionProblem {
  path: (string | number)[];
  message: string;
}

/** Thrown for options that are not valid. It lists every problem, not only the first. */
export class OptionsError extends TypeError {
  override name = 'OptionsError';

  constructor(
    subject: string,
    readonly problems: OptionProblem[],
  ) {
    const lines = problems.map(({ path, message }) => `\n  ${formatPath(path)}: ${message}`);
    super(`Invalid ${subject}:${lines.join('')}`);
  }
}

export function check<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  subject: string,
): z.output<Schema> {
  const result = schema.safeParse(input, { error: whatIsAllowed });
  if (result.success) return result.data;
  throw new OptionsError(
    subject,
    result.error.issues.flatMap((issue) => explain(issue, [], input)),
  );
}

export function formatPath(path: OptionProblem['path']): string {
  const steps = path.map((step) =>
    typeof step === 'string' && /^[\w$-]+$/.test(step)
      ? `.${step}`
      : `[${JSON.stringify(typeof step === 'string' && step.includes('://') ? withoutCredentials(step) : step)}]`,
  );
  return steps.join('').replace(/^\./, '') || 'options';
}

const TYPE_NAMES: Record<string, string> = {
  boolean: 'true or false',
  string: 'text',
  array: 'a list',
  object: 'an object',
  record: 'an object',
};

function whatIsAllowed(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'invalid_type') return TYPE_NAMES[issue.expected] ?? `a ${issue.expected}`;
  if (issue.code === 'invalid_value')
    return `one of ${issue.values.map((v) => JSON.stringify(v)).join(', ')}`;
  if (issue.code === 'invalid_key') return issue.issues[0]?.message;
  if (issue.code === 'too_small' && issue.origin === 'array') return `a list of ${issue.minimum} or more`;
  if (issue.code === 'too_big' && issue.origin === 'array') return `a list of at most ${issue.maximum}`;
  return undefined;
}

function explain(issue: z.core.$ZodIssue, parent: OptionProblem['path'], input: unknown): OptionProblem[] {
  const path = [...parent, ...issue.path.map((step) => (typeof step === 'symbol' ? String(step) : step))];
  if (issue.code === 'unrecognized_keys') {
    const known = issue.message.split(' ');
    return issue.keys.map((key) => {
      const guess = nearest(key, known);
      const remedy = guess ? `did you mean "${guess}"?` : `the options here are ${known.join(', ')}`;
      return { path: [...path, key], message: `unknown option; ${remedy}` };
    });
  }
  if (issue.code === 'invalid_union') {
    // Report the union member whose type matched: its errors are about the contents of the value.
    const meant = issue.errors.find((form) =>
      form.some((inner) => inner.path.length > 0 || inner.code === 'unrecognized_keys'),
    );
    if (meant) return meant.flatMap((inner) => explain(inner, path, input));
  }
  if (issue.code === 'invalid_key') return [{ path, message: `not a valid key; expected ${issue.message}` }];
  const value = path.reduce<unknown>(
    (at, step) => (at as Record<string, unknown> | undefined)?.[step],
    input,
  );
  const found = value === undefined ? 'missing' : `got ${showValue(value, path)}`;
  return [{ path, message: `${found}; expected ${issue.message}` }];
}
