// Follows a schema alongside a value, to tell what kinds of value each place in a config takes.
import type { z } from 'zod';

/** The schemas that one place in the config accepts, with unions and wrappers such as `optional` unwrapped. */
export type Slot = readonly z.core.$ZodTypes[];

export function slotOf(schema: z.core.$ZodType): Slot {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if ('innerType' in def) return slotOf(def.innerType);
  if (def.type === 'union') return def.options.flatMap(slotOf);
  if (def.type === 'pipe') return slotOf(def.in._zod.def.type === 'transform' ? def.out : def.in);
  if (def.type === 'lazy') return slotOf(def.getter());
  return [schema as z.core.$ZodTypes];
}

export function slotAt(slot: Slot, step: string | number): Slot {
  return slot.flatMap(({ _zod: { def } }) => {
    if (typeof step === 'number') return def.type === 'array' ? slotOf(def.element) : [];
    if (def.type === 'record') return slotOf(def.valueType);
    return def.type === 'object' && Object.hasOwn(def.shape, step) ? slotOf(def.shape[step]!) : [];
  });
}

/** `custom` is a function, or an object with methods. */
export function takes(slot: Slot, kind: 'string' | 'number' | 'boolean' | 'custom'): boolean {
  return slot.some(({ _zod: { def } }) => {
    if (def.type === 'literal') return def.values.some((value) => typeof value === kind);
    return def.type === kind || (def.type === 'enum' && kind === 'string');
  });
}
