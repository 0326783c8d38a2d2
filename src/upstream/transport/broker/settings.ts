// What the `broker` option means for one service, and the mistakes that only its keys together can show.
import type { Destination } from '../../../brokers/broker.js';
import { isName, isOperation } from '../../../brokers/names.js';
import { nestRoute, type NestPattern } from '../../../brokers/nestjs.js';
import type { OptionProblem } from '../../../core/options/check.js';
import { isPlainObject } from '../../../core/options/plain.js';
import { isWithheld } from './headers.js';
import { NAME_RULE, OPERATION_RULE, type BrokerOptionValues } from './options.js';

export function destinationOf(serviceId: string, { mode, name, envelope }: BrokerOptionValues): Destination {
  return { name: name ?? (mode === 'events' ? 'events' : serviceId), mode, envelope };
}

/** From each allowed operation to the name that the worker knows it by. `undefined` allows all. */
export function routesOf({ operations }: BrokerOptionValues): Map<string, string> | undefined {
  if (!operations) return undefined;
  if (Array.isArray(operations)) return new Map(operations.map((name) => [name, name]));
  const patterns = Object.entries(operations as Record<string, NestPattern>);
  return new Map(patterns.map(([name, pattern]) => [name, nestRoute(pattern)]));
}

export function brokerProblems(serviceId: string, options: BrokerOptionValues): OptionProblem[] {
  const { mode, envelope, operations, reads, subscribe, headers } = options;
  const problems: OptionProblem[] = [];
  const add = (message: string, ...path: OptionProblem['path']): void =>
    void problems.push({ path: ['broker', ...path], message });

  if (!isName(destinationOf(serviceId, options).name))
    add(`missing, and serviceId cannot stand in for it; expected ${NAME_RULE}`, 'name');
  if (envelope === 'nestjs' && !operations)
    add('missing; with the "nestjs" envelope, list the patterns that clients may call', 'operations');
  if (reads.length > 0 && mode !== 'request') add('only for the "request" mode', 'reads');
  if (subscribe.length > 0 && mode !== 'events') add('only for the "events" mode', 'subscribe');

  const mapped = Array.isArray(operations) ? [] : Object.entries(operations ?? {});
  for (const [name, pattern] of mapped) {
    if (envelope === 'nestjs') {
      if (!isNestPattern(pattern)) add('expected text, a number or an object of those', 'operations', name);
    } else if (typeof pattern !== 'string' || !isOperation(pattern)) {
      add(`expected ${OPERATION_RULE}; other patterns need the "nestjs" envelope`, 'operations', name);
    }
  }
  const allowed = Array.isArray(operations) ? operations : operations && Object.keys(operations);
  reads.forEach((name, index) => {
    if (allowed && !allowed.includes(name)) add('not one of "operations"', 'reads', index);
  });
  headers.forEach((name, index) => {
    if (isWithheld(name.toLowerCase())) add('a header that never travels with a message', 'headers', index);
  });
  return problems;
}

function isNestPattern(value: unknown): boolean {
  if (isPlainObject(value)) return Object.values(value).every(isNestPattern);
  return typeof value === 'string' || typeof value === 'number';
}
