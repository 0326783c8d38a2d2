// ajv, set up for input that cannot be trusted.
import { Ajv, type AnySchema, type ErrorObject, type Options, type ValidateFunction } from 'ajv';
import { Ajv2020 } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import { stepsOf } from '../../core/http/json-pointer.js';
import { isPlainObject } from '../../core/options/plain.js';
import { MAX_PROBLEMS, type Problem } from './problems.js';

/** `size` is that of the text which the value came from. It gives nothing for a valid value. */
export type Check = (value: unknown, path: string, size: number) => Problem[] | undefined;

/** Past this, only the first problem is looked for: listing all of them takes quadratic time. */
const MAX_SIZE_FOR_ALL_PROBLEMS = 8192;

/** Many documents have patterns, such as `[\w\_]`, that are valid only without the `u` flag. */
export function pattern(source: string): RegExp {
  try {
    return new RegExp(source, 'u');
  } catch {
    return new RegExp(source);
  }
}

const OPTIONS: Options = {
  strict: false,
  strictNumbers: true,
  ownProperties: true,
  validateSchema: false,
  logger: false,
  // 19.99 is no exact multiple of 0.01 in binary.
  multipleOfPrecision: 8,
  code: { regExp: Object.assign(pattern, { code: 'pattern' }) },
};

const sortedKeys = (_key: string, value: unknown): unknown =>
  isPlainObject(value)
    ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
    : value;

export type Draft = '07' | '2020';

function createAjv(draft: Draft, allErrors: boolean): Ajv {
  const ajv = new (draft === '07' ? Ajv : Ajv2020)({ ...OPTIONS, allErrors });
  formats(ajv);
  // ajv compares every pair of objects, which takes minutes for a long list.
  return ajv.removeKeyword('uniqueItems').addKeyword({
    keyword: 'uniqueItems',
    type: 'array',
    errors: false,
    error: { message: 'must not have duplicate items' },
    validate: (unique: boolean, items: unknown[]) =>
      !unique || new Set(items.map((item) => JSON.stringify(item, sortedKeys))).size === items.length,
  });
}

const linters: Partial<Record<Draft, Ajv>> = {};

/** The first thing that makes it no JSON Schema. */
export function schemaFault(schema: object, draft: Draft): { steps: string[]; message: string } | undefined {
  const ajv = (linters[draft] ??= new (draft === '07' ? Ajv : Ajv2020)({ logger: false }));
  if (ajv.validateSchema({ ...schema, $schema: undefined })) return undefined;
  const error = ajv.errors![0]!;
  return { steps: stepsOf(error.instancePath), message: messageOf(error) };
}

export class Compiler {
  /** The schemas that others refer to, by name. */
  readonly named = new Map<string, AnySchema>();
  private readonly instances: { ajv: Ajv; added: Set<string> }[] = [];

  constructor(private readonly draft: Draft) {}

  compile(schema: AnySchema): Check {
    const quick = this.ajv(false).compile(schema);
    let thorough: ValidateFunction | undefined;
    return (value, path, size) => {
      if (quick(value)) return undefined;
      let { errors } = quick;
      if (size <= MAX_SIZE_FOR_ALL_PROBLEMS) {
        thorough ??= this.ajv(true).compile(schema);
        if (!thorough(value)) ({ errors } = thorough);
      }
      return errors!.slice(0, MAX_PROBLEMS).map((error) => problemOf(error, path));
    };
  }

  private ajv(allErrors: boolean): Ajv {
    const { ajv, added } = (this.instances[Number(allErrors)] ??= {
      ajv: createAjv(this.draft, allErrors),
      added: new Set(),
    });
    for (const [name, schema] of this.named) {
      if (!added.has(name)) ajv.addSchema(schema, name);
      added.add(name);
    }
    return ajv;
  }
}

function messageOf({ keyword, params, message }: ErrorObject): string {
  if (keyword === 'required') return 'is required';
  if (/^(?:additional|unevaluated)Properties$|^false schema$/.test(keyword)) return 'is not allowed';
  if (keyword !== 'enum') return message ?? 'is not valid';
  return `must be one of ${(params.allowedValues as unknown[]).map((value) => JSON.stringify(value)).join(', ')}`;
}

function problemOf(error: ErrorObject, path: string): Problem {
  const params = error.params as Record<string, string | undefined>;
  const field = params.missingProperty ?? params.additionalProperty ?? params.unevaluatedProperty;
  const steps = [path, ...stepsOf(error.instancePath), ...(field === undefined ? [] : [field])];
  return { path: steps.join('.'), message: messageOf(error) };
}
