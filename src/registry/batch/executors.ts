// Says what an `$exec` stands for, and checks before the script runs all that does not depend on a result.
import { METHODS } from 'node:http';
import { parseCall } from './call-args.js';
import { quoted, scriptError } from './failure.js';
import { OPERATIONS, type Operation } from './operations.js';
import type { Part } from './parse.js';
import { parsePointer } from './pointer.js';
import { partsOf } from './references.js';

export type Executor =
  | { kind: 'service'; name: string; method: string | undefined }
  | { kind: 'operation'; name: string; operation: Operation }
  | { kind: 'map' };

/** A service may be named `calc`, `str` or `array`: no operation has the name of an HTTP method. */
export function findExecutor(
  name: unknown,
  method: unknown,
  services: ReadonlySet<string>,
  at: string,
): Executor {
  if (typeof name !== 'string' || (method !== undefined && typeof method !== 'string'))
    throw scriptError('"$exec" and "$method" must give text', at);
  const whole = method === undefined ? name : `${name}.${method}`;
  const operation = method === undefined ? undefined : OPERATIONS.get(whole);
  if (operation) return { kind: 'operation', name: whole, operation };
  if (name === 'array' && method === 'map') return { kind: 'map' };
  if (services.has(name) && (method === undefined || METHODS.includes(method.toUpperCase())))
    return { kind: 'service', name, method };
  throw scriptError(`${quoted(whole)} is not a service call or an operation that this batch supports`, at);
}

export function checkConstants(root: Part, services: ReadonlySet<string>): void {
  for (const { kind, children, at } of partsOf(root)) {
    const [pointer, name, method, args] = ['$data', '$exec', '$method', '$args'].map((key) =>
      children.get(key),
    );
    if (kind === 'data' && isConstant(pointer)) parsePointer(pointer!.value, at);
    if (kind !== 'exec' || !isConstant(name) || !isConstant(method)) continue;
    const executor = findExecutor(name!.value, method?.value, services, at);
    if (executor.kind === 'service' && isConstant(args)) parseCall(executor, args?.value, at);
  }
}

/** The calls that a part makes whichever way its conditions go. */
export function certainCalls(part: Part, services: ReadonlySet<string>): number {
  const { kind, children } = part;
  if (kind === 'func') return 0;
  if (kind === 'if') return certainCalls(children.get('$if')!, services);
  const [name, method] = [children.get('$exec'), children.get('$method')];
  const known = kind === 'exec' && isConstant(name) && isConstant(method);
  let calls = known && findExecutor(name!.value, method?.value, services, part.at).kind === 'service' ? 1 : 0;
  for (const child of children.values()) calls += certainCalls(child, services);
  return calls;
}

const isConstant = (part: Part | undefined): boolean => part === undefined || part.kind === 'value';
