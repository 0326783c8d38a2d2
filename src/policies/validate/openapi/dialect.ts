// Turns an OpenAPI document's schemas into JSON Schema 2020-12, as they apply to a request.
import { asError } from '../../../core/http/errors.js';
import { isPlainObject } from '../../../core/options/plain.js';
import { Compiler, pattern, schemaFault, type Check } from '../compiler.js';
import { Shape, type Node } from '../shape.js';
import type { Document } from './document.js';

export interface CompiledSchema {
  check: Check;
  shape: Shape;
}

const ONE = [
  'items',
  'additionalProperties',
  'unevaluatedItems',
  'unevaluatedProperties',
  'propertyNames',
  'contains',
  'not',
  'if',
  'then',
  'else',
];
const COMBINED = ['allOf', 'anyOf', 'oneOf'];
const MAPS = ['properties', 'patternProperties', 'dependentSchemas'];
/** References are resolved here, and the others mean something else to ajv. */
const DROPPED = [
  '$id',
  'id',
  '$anchor',
  '$schema',
  '$defs',
  'definitions',
  '$async',
  'nullable',
  'example',
  'examples',
];
const BOUNDS = { exclusiveMinimum: 'minimum', exclusiveMaximum: 'maximum' };

export class Dialect {
  private readonly compiler = new Compiler('2020');
  private readonly names = new Map<Node, string>();
  private readonly open = new Set<Node>();
  private readonly compiled = new Map<string, CompiledSchema>();

  constructor(
    private readonly document: Document,
    private readonly is30: boolean,
  ) {}

  /** Compiles the `schema` of a parameter or a media type. */
  compile(owner: Node): CompiledSchema {
    const schema = this.checked(owner.schema ?? true, owner, ['schema']);
    const key = JSON.stringify(schema);
    try {
      const compiled = this.compiled.get(key) ?? {
        check: this.compiler.compile(schema),
        shape: new Shape([schema], (name) => this.compiler.named.get(name)),
      };
      this.compiled.set(key, compiled);
      return compiled;
    } catch (error) {
      throw this.document.fault(owner, ['schema'], asError(error).message);
    }
  }

  private checked(node: unknown, parent: object, steps: string[]): Node | boolean {
    if (typeof node === 'boolean') return node;
    if (!isPlainObject(node)) throw this.document.fault(parent, steps, 'must be a schema');
    return this.convert(node, []) as Node;
  }

  private reference(node: Node): string {
    let name = this.names.get(node);
    if (name) return name;
    this.names.set(node, (name = `urn:schema:${this.names.size}`));
    this.compiler.named.set(name, this.translate(node, []));
    return name;
  }

  /** `readOnly` has the read-only properties of the schemas that this one is combined with. */
  private convert(node: unknown, readOnly: string[]): unknown {
    if (!isPlainObject(node)) return node;
    // A YAML alias, or a document whose references were resolved already, can contain itself.
    if (this.open.has(node)) return { $ref: this.reference(node) };
    this.open.add(node);
    const schema = this.translate(node, readOnly);
    this.open.delete(node);
    return schema;
  }

  private translate(node: Node, inherited: string[]): Node {
    // In 3.0, the keywords beside a `$ref` have no effect.
    const schema: Node = this.is30 && node.$ref !== undefined ? {} : { ...node };
    for (const key of DROPPED) delete schema[key];
    for (const [exclusive, bound] of Object.entries(BOUNDS)) {
      if (typeof schema[exclusive] !== 'boolean') continue;
      schema[exclusive] = schema[exclusive] ? schema[bound] : undefined;
    }
    const readOnly = [...inherited, ...this.readOnlyNames(node)];
    if (Array.isArray(schema.required))
      schema.required = schema.required.filter((name: string) => !readOnly.includes(name));

    for (const key of ONE) if (key in schema) schema[key] = this.convert(schema[key], []);
    for (const key of [...COMBINED, 'prefixItems']) {
      const list = schema[key];
      if (Array.isArray(list))
        schema[key] = list.map((part) => this.convert(part, key === 'prefixItems' ? [] : readOnly));
    }
    for (const key of MAPS) {
      const map = schema[key];
      if (!isPlainObject(map)) continue;
      const member = (name: string) =>
        !(key === 'properties' && readOnly.includes(name)) && this.convert(map[name], []);
      schema[key] = Object.fromEntries(Object.keys(map).map((name) => [name, member(name)]));
    }
    if (node.$ref !== undefined) {
      const target = this.document.target(node);
      if (!isPlainObject(target)) throw this.document.fault(node, ['$ref'], 'must name a schema');
      schema.$ref = this.reference(target);
    }
    this.assertValid(schema, node);

    if (!this.is30 || node.nullable !== true) return schema;
    // Generators mark an enum as nullable without listing null in it.
    if (Array.isArray(schema.enum) && !schema.enum.includes(null))
      schema.enum = [...(schema.enum as unknown[]), null];
    const isSimple = typeof schema.type === 'string' && !COMBINED.some((key) => key in schema);
    return isSimple ? { ...schema, type: [schema.type, 'null'] } : { anyOf: [schema, { type: 'null' }] };
  }

  private assertValid(schema: Node, node: Node): void {
    const fault = schemaFault(schema, '2020');
    if (fault) throw this.document.fault(node, fault.steps, fault.message);
    try {
      if (typeof schema.pattern === 'string') pattern(schema.pattern);
    } catch {
      throw this.document.fault(node, ['pattern'], 'must be a regular expression');
    }
  }

  /** The node, and every schema that `$ref` and `allOf` join to it. */
  private parts(node: unknown, found = new Set<Node>()): Node[] {
    if (isPlainObject(node) && !found.has(node)) {
      found.add(node);
      if (node.$ref !== undefined) this.parts(this.document.target(node), found);
      if (Array.isArray(node.allOf)) for (const part of node.allOf) this.parts(part, found);
    }
    return [...found];
  }

  private readOnlyNames(node: Node): string[] {
    return this.parts(node)
      .flatMap(({ properties }) => (isPlainObject(properties) ? Object.entries(properties) : []))
      .filter(([, property]) => this.parts(property).some((part) => part.readOnly === true))
      .map(([name]) => name);
  }
}
