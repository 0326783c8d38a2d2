// Sockets, timers and queues are shared, and Node runs their callbacks in the async context that made them. Apps keep
// the user there (AsyncLocalStorage), so a request carries its own context, and what is shared is made outside any.
import { AsyncResource } from 'node:async_hooks';

/** The async context in which it was made. */
export class AsyncContext extends AsyncResource {
  constructor() {
    super('Breakwater');
  }

  run<Result>(task: () => Result): Result {
    return this.runInAsyncScope(task);
  }
}

/** The context in which the package was imported, which belongs to no request. */
export const BACKGROUND = new AsyncContext();

/** A timer for a service's own work. It runs as no request, and does not keep the process alive. */
export function backgroundTimeout(task: () => void, delay: number): NodeJS.Timeout {
  return BACKGROUND.run(() => setTimeout(task, delay).unref());
}
