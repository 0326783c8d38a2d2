import type { z } from 'zod';
import { implementing, policy } from '../../core/options/fields.js';

/** A pino logger, or anything else with such a method. */
export interface AccessLogger {
  info(fields: object, message: string): void;
}

/** A writable stream, `pino.destination()`, `pino.transport()` or `pino.multistream()`. */
export interface LogDestination {
  write(line: string): unknown;
}

export interface AccessLogOptions {
  /** Gets each request's fields at level `info`. With it, `destination` is not used. Default: Breakwater's own pino. */
  logger?: AccessLogger;
  /** Gets each JSON line. Handling its errors and closing it are yours to do. Default: standard output. */
  destination?: LogDestination;
}

export const accessLogOptions = policy({
  logger: implementing<AccessLogger>(['info'], 'a pino logger').optional(),
  destination: implementing<LogDestination>(['write'], 'a writable stream or a pino destination').optional(),
});

export type AccessLogSettings = NonNullable<z.output<typeof accessLogOptions>>;
