import { z } from 'zod';
import type { Path } from '../../gateway/plan/findings.js';
import { slotOf, type Slot } from '../../gateway/plan/slots.js';

/** One place in a config, and what its schema takes. */
export class Place {
  readonly slot: Slot;

  constructor(
    private readonly schemas: readonly z.core.$ZodType[],
    readonly path: Path,
  ) {
    this.slot = schemas.flatMap(slotOf);
  }

  at(step: string | number): Place {
    const schemas = this.slot.flatMap(({ _zod: { def } }) => {
      if (typeof step === 'number') return def.type === 'array' ? [def.element] : [];
      if (def.type === 'record') return [def.valueType];
      return def.type === 'object' && Object.hasOwn(def.shape, step) ? [def.shape[step]!] : [];
    });
    return new Place(schemas, [...this.path, step]);
  }

  has(...types: z.core.$ZodTypeDef['type'][]): boolean {
    return this.slot.some(({ _zod: { def } }) => types.includes(def.type));
  }

  /** Whether `name` is one of the fixed options here. */
  hasOption(name: string): boolean {
    return this.slot.some(({ _zod: { def } }) => def.type === 'object' && Object.hasOwn(def.shape, name));
  }

  accepts(value: unknown): boolean {
    return this.schemas.some((schema) => z.safeParse(schema, value).success);
  }

  /** The words that an enumeration here takes. */
  get choices(): string[] {
    return this.slot
      .flatMap(({ _zod: { def } }): unknown[] =>
        def.type === 'enum' ? Object.values(def.entries) : def.type === 'literal' ? def.values : [],
      )
      .filter((choice) => typeof choice === 'string');
  }

  get isTarget(): boolean {
    const [list, index] = this.path.slice(this.path.at(-1) === 'url' ? -3 : -2);
    return list === 'targets' && typeof index === 'number';
  }
}
