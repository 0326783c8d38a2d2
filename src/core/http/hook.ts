import { GatewayError } from './errors.js';

/** The part of an exchange that a wait needs. */
interface Abortable {
  readonly aborted: GatewayError | undefined;
  race<T>(work: PromiseLike<T>): Promise<T>;
}

export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as Partial<PromiseLike<T>> | null | undefined)?.then === 'function';
}

/** Runs a user's synchronous function; a throw becomes `hook_failed`. */
export function callHook<Args extends unknown[], Result>(
  hook: (...args: Args) => Result,
  ...args: Args
): Result {
  try {
    const result = hook(...args);
    // An async function in a synchronous hook's place must not take the process down when it rejects.
    if (isThenable(result)) result.then(undefined, () => {});
    return result;
  } catch (cause) {
    throw new GatewayError('hook_failed', { cause });
  }
}

/** Runs a user's function that may be async. One that never settles holds the request only until it is aborted. */
export async function awaitHook<Result>(
  exchange: Abortable,
  hook: () => Result | PromiseLike<Result>,
): Promise<Result> {
  try {
    const result = hook();
    return isThenable(result) ? await exchange.race(result) : result;
  } catch (cause) {
    if (exchange.aborted && cause === exchange.aborted) throw exchange.aborted;
    throw new GatewayError('hook_failed', { cause });
  }
}

/** Reports a fault in a user's function that has no request to fail. */
export function warnAboutHook(what: string, cause: unknown): void {
  const detail = cause instanceof Error ? cause.stack : undefined;
  process.emitWarning(`${what} threw`, { type: 'BreakwaterWarning', code: 'BREAKWATER_HOOK_THREW', detail });
}
