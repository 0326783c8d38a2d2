// The schemas of `body`, `query` and `headers`.
import { unescape } from 'node:querystring';
import { stepsOf } from '../../core/http/json-pointer.js';
import { asError } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import { awaitHook } from '../../core/http/hook.js';
import { Compiler, schemaFault } from './compiler.js';
import { DocumentError } from './document-error.js';
import { compiledOnce } from './once.js';
import { isStandardSchema, type StandardSchema } from './standard-schema.js';
import { valueAt } from './pointer.js';
import { MAX_PROBLEMS, type Problem } from './problems.js';
import { ANY_SHAPE, Shape, type Node } from './shape.js';

type Verdict = Problem[] | undefined;

export interface Schema {
  shape: Shape;
  check(value: unknown, path: string, size: number, exchange: Exchange): Verdict | Promise<Verdict>;
}

export const compileJsonSchema = compiledOnce((schema: Node): Schema => {
  const draft = /draft-0[67]/.test(String(schema.$schema)) ? '07' : '2020';
  const fault = schemaFault(schema, draft);
  if (fault) throw new DocumentError(`${fault.steps.join('.')}: ${fault.message}`);
  // ajv would answer with a promise, which would pass for a yes.
  if (schema.$async) throw new DocumentError('$async: is not supported');
  try {
    const check = new Compiler(draft).compile(schema);
    return {
      check,
      shape: new Shape([schema], (reference) => valueAt(schema, stepsOf(unescape(reference)))),
    };
  } catch (error) {
    throw new DocumentError(asError(error).message);
  }
});

function standardSchema(schema: StandardSchema): Schema {
  return {
    shape: ANY_SHAPE,
    async check(value, path, _size, exchange) {
      const { issues } = await awaitHook(exchange, () => schema['~standard'].validate(value));
      if (issues?.length === 0) return [{ path, message: 'is not valid' }];
      return issues?.slice(0, MAX_PROBLEMS).map(({ path: steps = [], message }) => ({
        path: [path, ...steps.map((step) => String(typeof step === 'object' ? step.key : step))].join('.'),
        message: String(message),
      }));
    },
  };
}

export const compileSchema = (schema: object): Schema =>
  isStandardSchema(schema) ? standardSchema(schema) : compileJsonSchema(schema as Node);
