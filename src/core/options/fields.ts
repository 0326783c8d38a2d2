// The building blocks of option schemas. Each error text completes the sentence "expected ...".
import { z } from 'zod';
import { FIELD_VALUE, TOKEN } from '../http/headers.js';
import { MAX_DELAY } from '../time/alarm.js';
import { DURATION, toMilliseconds } from './units.js';

/** `true` for the defaults, or an object, which is off until it has `enabled: true`. */
export type Policy<Options> = boolean | (Options & { enabled?: boolean });

/** A function whose parameters may be annotated more narrowly, such as with Express's `Request`. */
export type Hook<Args extends unknown[], Result> = { hook(...args: Args): Result }['hook'];

/** An object that refuses unknown keys. The error carries the known ones, for the suggestion. */
export function block<Shape extends z.ZodRawShape>(shape: Shape) {
  return z.strictObject(shape, {
    error: (issue) => (issue.code === 'unrecognized_keys' ? Object.keys(shape).join(' ') : 'an object'),
  });
}

const policySchemas = new WeakSet<z.ZodType>();

/** Whether the schema is a `policy`, and so is off without `enabled`. */
export const needsEnabled = (schema: z.ZodType): boolean => policySchemas.has(schema);

/** Gives the block's settings when it is on, else `undefined`. */
export function policy<Shape extends z.ZodRawShape>(shape: Shape) {
  const settings = block({ enabled: z.boolean().optional(), ...shape });
  const schema = z
    .union([z.boolean(), settings], { error: 'true, false or an object' })
    .optional()
    .transform((value) => {
      const given = value === true ? settings.parse({ enabled: true }) : value;
      return given && 'enabled' in given && given.enabled ? given : undefined;
    });
  policySchemas.add(schema);
  return schema;
}

export function integer(min: number, max?: number) {
  const error = `a whole number ${max === undefined ? `of ${min} or more` : `from ${min} to ${max}`}`;
  return z
    .int({ error })
    .min(min, { error })
    .max(max ?? Number.MAX_SAFE_INTEGER, { error });
}

export function number(min: number, max?: number) {
  const error = `a number ${max === undefined ? `of ${min} or more` : `from ${min} to ${max}`}`;
  const atLeast = z.number({ error }).min(min, { error });
  return max === undefined ? atLeast : atLeast.max(max, { error });
}

const durationUnits = new WeakMap<object, number>();

/** For the number form of a time, how many milliseconds 1 stands for. */
export const durationUnit = (schema: object): number | undefined => durationUnits.get(schema);

function duration(unit: number, name: string, min: number, max: number) {
  const error = `a number of ${name} from ${min} to ${max}, or text such as "5s"`;
  const amount = z.number({ error }).min(min, { error }).max(max, { error });
  const written = z
    .string({ error })
    .regex(DURATION, { error })
    .transform((value) => toMilliseconds(value) / unit)
    .pipe(amount);
  durationUnits.set(amount, unit);
  return z.union([amount, written], { error });
}

export const milliseconds = (min = 1, max = MAX_DELAY) => duration(1, 'milliseconds', min, max);
export const seconds = (min = 0) => duration(1000, 'seconds', min, 2 ** 31);

export const text = () => z.string({ error: 'text' }).min(1, { error: 'text that is not empty' });
export const port = () => integer(1, 65535);
export const statusCode = () => integer(200, 599);

export const callback = <Fn>() =>
  z.custom<Fn>((value) => typeof value === 'function', { error: 'a function' });

/** An object of the user's own, kept by identity, that has these methods. */
export function implementing<T>(methods: readonly (keyof T & string)[], error: string) {
  return z.custom<T>(
    (value) => value instanceof Object && methods.every((name) => typeof (value as T)[name] === 'function'),
    { error },
  );
}

export const token = (error: string) => z.string({ error }).regex(TOKEN, { error });
export const headerName = () => token('a header name');

export function headerValue() {
  const error = 'text on one line';
  return z.string({ error }).regex(FIELD_VALUE, { error });
}

/** Gives the headers with their names in lower case. */
export function headerMap() {
  return z
    .record(headerName(), headerValue())
    .transform((headers) =>
      Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value])),
    );
}

export function urlPath() {
  const error = 'a path that starts with "/", with spaces and other special characters percent-encoded';
  return z.string({ error }).regex(/^\/[\x21-\x7e]*$/, { error });
}
