// Runs a checked script. A `$ref` only waits for its target and never starts it, so it cannot change the order of calls.
import { isPlainObject } from '../../core/options/plain.js';
import type { Budget } from './budget.js';
import { parseCall, type Call } from './call-args.js';
import { certainCalls, findExecutor } from './executors.js';
import { scriptError } from './failure.js';
import type { Part } from './parse.js';
import { follow, parsePointer } from './pointer.js';
import { Scope } from './scope.js';

export interface Surroundings {
  services: ReadonlySet<string>;
  budget: Budget;
  /** Aborted at the first failure, after which nothing more is started. */
  stop: AbortController;
  call: (call: Call) => Promise<unknown>;
}

/** What a `$func` gives. */
class Iterator {
  constructor(
    readonly part: Part,
    readonly scope: Scope,
  ) {}
}

export class Evaluation {
  constructor(private readonly surroundings: Surroundings) {}

  async start(root: Part, data: unknown): Promise<unknown> {
    const { budget, services } = this.surroundings;
    budget.expectCalls(certainCalls(root, services));
    return this.run(root, Scope.outermost(data));
  }

  private async run(part: Part, scope: Scope): Promise<unknown> {
    const { budget, stop } = this.surroundings;
    try {
      stop.signal.throwIfAborted();
      budget.step();
      const result = await this.compute(part, scope);
      if (part.referenced) scope.result(part).settle(result);
      return result;
    } catch (error) {
      stop.abort(error);
      throw error;
    }
  }

  private async compute(part: Part, scope: Scope): Promise<unknown> {
    const { children, at } = part;
    const child = (key: string): Promise<unknown> | null =>
      children.has(key) ? this.run(children.get(key)!, scope) : null;
    switch (part.kind) {
      case 'value':
        return part.value;
      case 'list': {
        const results = [];
        for (const item of children.values()) results.push(await this.run(item, scope));
        return results;
      }
      case 'object':
        return this.runInParallel(part, scope);
      case 'data':
        return scope.data(parsePointer(this.unlessAborted(await child('$data')), at), at);
      case 'ref':
        return follow(
          this.unlessAborted(await scope.result(part.link!.target).promise),
          part.link!.steps,
          at,
        );
      case 'if': {
        const condition = this.unlessAborted(await child('$if'));
        if (typeof condition !== 'boolean') throw scriptError('"$if" must give true or false', at);
        return child(condition ? '$then' : '$else');
      }
      case 'func':
        return new Iterator(part, scope);
      case 'exec':
        return this.execute(this.unlessAborted(await this.runInParallel(part, scope)), at);
    }
  }

  /** After a wait, another part may have failed. */
  private unlessAborted<T>(value: T): T {
    this.surroundings.stop.signal.throwIfAborted();
    return value;
  }

  private async runInParallel({ children }: Part, scope: Scope): Promise<Record<string, unknown>> {
    const results = await Promise.all([...children.values()].map((child) => this.run(child, scope)));
    // Unlike an assignment, this makes "__proto__" a key like any other.
    return Object.fromEntries([...children.keys()].map((key, index) => [key, results[index]]));
  }

  private execute({ $exec, $method, $args }: Record<string, unknown>, at: string): unknown {
    const { services, budget, call } = this.surroundings;
    const executor = findExecutor($exec, $method, services, at);
    if (executor.kind === 'map') return this.map($args, at);
    if (isPlainObject($args) && $args.iterator instanceof Iterator)
      throw scriptError('"$func" is supported only as the iterator of "array.map"', at);
    budget.use($args, at);
    if (executor.kind === 'service') {
      budget.call();
      return call(parseCall(executor, $args, at));
    }
    const result = executor.operation.apply($args);
    if (result === undefined) throw scriptError(`"${executor.name}" takes ${executor.operation.takes}`, at);
    return result;
  }

  private map(args: unknown, at: string): Promise<unknown[]> {
    const { budget, services } = this.surroundings;
    const { data, iterator, ...others } = isPlainObject(args) ? args : {};
    if (!Array.isArray(data) || !(iterator instanceof Iterator) || Object.keys(others).length > 0)
      throw scriptError('"array.map" takes a list as "data" and a "$func" as "iterator"', at);
    const { part, scope } = iterator;
    const body = part.children.get('$func')!;
    budget.step(data.length);
    if (data.length > 0) budget.expectCalls(data.length * certainCalls(body, services));
    return Promise.all(data.map((item, index) => this.run(body, scope.enter(part, [item, index, data]))));
  }
}
