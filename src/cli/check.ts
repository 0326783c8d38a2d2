import { configFile } from './config/default-file.js';
import { loadConfig, type LoadedConfig } from './config/load.js';
import type { Plan } from '../gateway/plan/plan.js';
import { readArgs, UsageError } from './usage.js';

const count = (amount: number, noun: string): string => `${amount} ${noun}${amount === 1 ? '' : 's'}`;

export const summary = ({ services, routes }: Plan): string =>
  `${count(services.size, 'service')}, ${count(routes.length, 'route')}`;

/** Prints the warnings, and throws the errors as one. */
export function planOf({ plan, errors, warnings }: LoadedConfig): Plan {
  for (const warning of warnings) console.error(`${warning} (warning)`);
  if (!plan) throw new Error([...errors, `${count(errors.length, 'error')}.`].join('\n'));
  return plan;
}

export function check(args: string[]): void {
  const [given, extra] = readArgs(args, {}).positionals;
  if (extra !== undefined) throw new UsageError('check takes one config file.');
  const file = configFile(given);
  const plan = planOf(loadConfig(file));
  // Exit explicitly, since a plugin may be keeping the process alive.
  process.stdout.write(`${file} is valid: ${summary(plan)}.\n`, () => process.exit(0));
}
