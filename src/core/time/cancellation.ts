/** The part of an `AbortSignal` that is needed to stop work. */
export interface CancelSignal {
  readonly aborted: boolean;
  readonly reason: Error | undefined;
  throwIfAborted(): void;
  addEventListener(event: 'abort', listener: () => void): void;
  removeEventListener(event: 'abort', listener: () => void): void;
}

/** For the request path, where making and watching an `AbortSignal` takes several microseconds. */
export class Cancellation implements CancelSignal {
  reason: Error | undefined = undefined;
  private listeners: (() => void)[] = [];

  get aborted(): boolean {
    return this.reason !== undefined;
  }

  abort(): void {
    this.reason ??= new DOMException('The operation was aborted', 'AbortError');
    for (const listener of this.listeners.splice(0)) listener();
  }

  throwIfAborted(): void {
    if (this.reason) throw this.reason;
  }

  addEventListener(_event: 'abort', listener: () => void): void {
    this.listeners.push(listener);
  }

  removeEventListener(_event: 'abort', listener: () => void): void {
    this.listeners = this.listeners.filter((each) => each !== listener);
  }
}

export function toAbortSignal(signal: CancelSignal): AbortSignal {
  const controller = new AbortController();
  if (signal.aborted) controller.abort(signal.reason);
  else signal.addEventListener('abort', () => controller.abort(signal.reason));
  return controller.signal;
}

/** Rejects as soon as the signal aborts. The work itself goes on. */
export function abortable<T>(work: Promise<T>, signal: CancelSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason!);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
