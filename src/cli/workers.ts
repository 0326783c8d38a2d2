// Chooses between one process and several.
import { availableParallelism } from 'node:os';
import { Lifecycle } from '../gateway/lifecycle.js';
import { MAX_WORKERS } from '../gateway/options.js';
import type { Plan } from '../gateway/plan/plan.js';
import type { Primary } from '../gateway/workers/primary.js';
import { UsageError } from './usage.js';

export type Workers = Plan['workers'];

export function readWorkers(value: string | undefined): Workers | undefined {
  if (value === undefined || value === 'auto') return value;
  if (/^[1-9]\d*$/.test(value) && Number(value) <= MAX_WORKERS) return Number(value);
  throw new UsageError(`--workers takes a number from 1 to ${MAX_WORKERS}, or "auto", not "${value}".`);
}

export async function gatewayFor(plan: Plan): Promise<Lifecycle | Primary> {
  const count = plan.workers === 'auto' ? Math.min(availableParallelism(), MAX_WORKERS) : plan.workers;
  if (count === 1) return new Lifecycle(plan);
  const { Primary } = await import('../gateway/workers/primary.js');
  return new Primary(plan, {
    count,
    entry: require.resolve('./worker-main.js'),
    report: (message) => console.error(`${new Date().toISOString()} ${message}`),
  });
}
