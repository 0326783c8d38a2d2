import { existsSync } from 'node:fs';
import { UsageError } from '../usage.js';

export const DEFAULT_FILE = 'breakwater.yaml';

/** The file that a command was given, or else the default one in the working directory. */
export function configFile(given: string | undefined): string {
  if (given !== undefined) return given;
  if (existsSync(DEFAULT_FILE)) return DEFAULT_FILE;
  throw new UsageError(
    `There is no ${DEFAULT_FILE} here. Name a config file, or write one with "breakwater init".`,
  );
}
