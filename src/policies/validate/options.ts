import { z } from 'zod';
import { block, integer } from '../../core/options/fields.js';
import { isPlainObject } from '../../core/options/plain.js';
import { DocumentError } from './document-error.js';
import { isStandardSchema } from './standard-schema.js';

export interface ValidateOptions {
  /** An OpenAPI 3.0 or 3.1 document, or the name of its YAML or JSON file. Its paths are those that the target gets. */
  openapi?: string | object;
  /** A JSON Schema or a Standard Schema for a JSON or form body. */
  body?: object;
  /** A JSON Schema or a Standard Schema for the query's parameters, as one object. */
  query?: object;
  /** A JSON Schema or a Standard Schema for the headers, as one object with names in lower case. */
  headers?: object;
  /** The cap on a JSON or form body, both as sent and decompressed. Default 1 MiB. */
  maxBodyBytes?: number;
  /** The cap on a body of any other type, which streams. Default 100 MiB. */
  maxUploadBytes?: number;
  /** How deep a body may nest. Default 32. */
  maxDepth?: number;
}

export const documentModule = () =>
  require('./openapi/document.js') as typeof import('./openapi/document.js');
export const apiModule = () => require('./openapi/api.js') as typeof import('./openapi/api.js');
const schemasModule = () => require('./schemas.js') as typeof import('./schemas.js');

/** Compiles the value while options are checked, so that a bad one fails at start. */
function compiled(what: string, compile: (value: unknown) => object | undefined) {
  return z
    .unknown()
    .transform((value, context) => {
      let reason = '';
      try {
        const result = compile(value);
        if (result) return result;
      } catch (error) {
        if (!(error instanceof DocumentError)) throw error;
        reason = ` (${error.message})`;
      }
      context.addIssue({ code: 'custom', message: what + reason });
      return z.NEVER;
    })
    .optional();
}

const openapi = compiled('an OpenAPI 3.0 or 3.1 document, or the name of its file', (value) => {
  const document = typeof value === 'string' ? documentModule().readDocument(value) : value;
  if (!isPlainObject(document)) return undefined;
  apiModule().compileApi(document);
  return document;
});

const schema = compiled('a JSON Schema or a Standard Schema', (value) => {
  if (isStandardSchema(value)) return value;
  if (!isPlainObject(value)) return undefined;
  schemasModule().compileJsonSchema(value);
  return value;
});

const MIB = 1024 * 1024;

const settings = block({
  openapi,
  body: schema,
  query: schema,
  headers: schema,
  maxBodyBytes: integer(1, 256 * MIB).default(MIB),
  maxUploadBytes: integer(1).default(100 * MIB),
  maxDepth: integer(1, 256).default(32),
}).refine((given) => Boolean(given.openapi ?? given.body ?? given.query ?? given.headers), {
  error: '"openapi", "body", "query" or "headers" in it',
});

export type ValidateSettings = z.output<typeof settings>;

export const validateOptions = z
  .preprocess((value) => (value === false ? undefined : value), settings.optional())
  .optional();
