import type { z } from 'zod';
import type { Stage } from '../http/exchange.js';
import type { PolicyContext } from './context.js';

/** The moments in a request's life at which a policy can act, in their order. Its reply passes them in reverse. */
export type Phase =
  /** Shapes whatever a client is told, refusals included. The program's own calls skip it. */
  | 'edge'
  /** Decides whether a client may come in. The program's own calls skip it. */
  | 'admit'
  /** Changes the request. It runs once, whatever later phases do. */
  | 'request'
  /** Changes the reply, and may ask for it a second time. */
  | 'response'
  /** May answer in place of a target. */
  | 'lookup';

type StageFactory<Settings> = (settings: Settings, context: PolicyContext) => Stage | undefined;

export interface Declaration<Schema extends z.ZodType> {
  schema: Schema;
  /** `settings` is what the schema gave. Without any, the policy is off and has no stage. */
  stage(phase: Phase, settings: unknown, context: PolicyContext): Stage | undefined;
}

export function declare<Schema extends z.ZodType>(
  schema: Schema,
  factories: Partial<Record<Phase, StageFactory<NonNullable<z.output<Schema>>>>>,
): Declaration<Schema> {
  return {
    schema,
    stage: (phase, settings, context) =>
      settings ? factories[phase]?.(settings as NonNullable<z.output<Schema>>, context) : undefined,
  };
}
