// What `$data` and `$ref` can see: the script's own data and results, and those of each turn of an iterator.
import type { Part } from './parse.js';
import { follow } from './pointer.js';

/** It never rejects: a failure ends the whole batch, and whatever waits here is let go with it. */
class Result {
  settle!: (value: unknown) => void;
  readonly promise = new Promise<unknown>((resolve) => (this.settle = resolve));
}

export class Scope {
  private results: Map<Part, Result> | undefined = undefined;

  private constructor(
    private readonly values: unknown,
    private readonly iterator: Part | undefined,
    private readonly outer: Scope | undefined,
  ) {}

  static outermost(data: unknown): Scope {
    return new Scope(data, undefined, undefined);
  }

  enter(iterator: Part, args: unknown[]): Scope {
    const names = iterator.value as string[];
    return new Scope(Object.fromEntries(names.map((name, index) => [name, args[index]])), iterator, this);
  }

  /** A name that is not one of the iterator's parameters is looked up outside it. */
  data(steps: string[], at: string): unknown {
    const outside = this.outer && steps.length > 0 && !Object.hasOwn(this.values as object, steps[0]!);
    return outside ? this.outer.data(steps, at) : follow(this.values, steps, at);
  }

  result(part: Part): Result {
    let iterator = part.parent;
    while (iterator && iterator.kind !== 'func') iterator = iterator.parent;
    if (iterator !== this.iterator) return this.outer!.result(part);
    let result = (this.results ??= new Map<Part, Result>()).get(part);
    if (!result) this.results.set(part, (result = new Result()));
    return result;
  }
}
