import { isPlainObject } from '../../core/options/plain.js';

export type Node = Record<string, unknown>;
export type Resolve = (reference: string) => unknown;

const listOf = (value: unknown): unknown[] =>
  Array.isArray(value) ? value : value === undefined ? [] : [value];

/** The types that a schema allows, which say how to read a parameter's text. Its parts are found on first use, as schemas recurse. */
export class Shape {
  readonly types = new Set<unknown>();
  private readonly nodes = new Set<Node>();
  private knownItems: Shape | undefined;
  private knownOthers: Shape | undefined;
  private knownProperties: Map<string, Shape> | undefined;

  constructor(
    schemas: unknown[],
    private readonly resolve: Resolve,
  ) {
    for (const schema of schemas) this.add(schema);
  }

  get items(): Shape {
    return (this.knownItems ??= this.below((node) => [...listOf(node.items), ...listOf(node.prefixItems)]));
  }

  get properties(): Map<string, Shape> {
    if (this.knownProperties) return this.knownProperties;
    const names = [...this.nodes].flatMap((node) => Object.keys(node.properties ?? {}));
    const shapeOf = (name: string) => this.below((node) => [(node.properties as Node | undefined)?.[name]]);
    return (this.knownProperties = new Map(names.map((name) => [name, shapeOf(name)])));
  }

  property(name: string): Shape {
    return (
      this.properties.get(name) ??
      (this.knownOthers ??= this.below((node) => [
        node.additionalProperties,
        ...Object.values((node.patternProperties ?? {}) as Node),
      ]))
    );
  }

  /** Text that is no value of an allowed type stays text, for the schema to refuse. */
  coerce(text: string): unknown {
    const { types } = this;
    if (types.has('number') && /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?$/i.test(text)) return Number(text);
    // Not "1e3" or "010", which `parseInt` and its like read as other numbers.
    if (types.has('integer') && /^-?(?:0|[1-9]\d*)$/.test(text)) return Number(text);
    if (types.has('boolean') && (text === 'true' || text === 'false')) return text === 'true';
    return text === '' && types.has('null') && !types.has('string') ? null : text;
  }

  private below(pick: (node: Node) => unknown[]): Shape {
    return new Shape([...this.nodes].flatMap(pick), this.resolve);
  }

  private add(node: unknown): void {
    if (!isPlainObject(node) || this.nodes.has(node)) return;
    this.nodes.add(node);
    for (const type of listOf(node.type)) this.types.add(type);
    if (node.type === undefined) {
      for (const value of [...listOf(node.enum), ...listOf(node.const)])
        this.types.add(value === null ? 'null' : typeof value);
      if (node.properties) this.types.add('object');
      if (node.items) this.types.add('array');
    }
    if (typeof node.$ref === 'string') this.add(this.resolve(node.$ref));
    for (const part of [node.allOf, node.anyOf, node.oneOf, node.then, node.else].flatMap(listOf))
      this.add(part);
  }
}

export const ANY_SHAPE = new Shape([], () => undefined);
