// Holds requests and callers of `ready()` until there is somewhere to send them. It outlives a change of
// discovery settings, so that those who waited for one source are let in by the next.
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange, Stage } from '../../core/http/exchange.js';
import type { Resource } from '../../core/policy/context.js';
import { MAX_DELAY } from '../../core/time/alarm.js';

const MAX_WAITING = 10_000;

export class WaitingRoom implements Resource {
  isOpen = false;

  private readonly requests = new Set<() => void>();
  private opening: Promise<void> | undefined;
  private onOpen: (() => void) | undefined;

  constructor(private readonly hasTargets: () => boolean) {}

  readonly stage: Stage = (next) => (exchange) =>
    this.isOpen || this.hasTargets() ? next(exchange) : this.wait(exchange).then(() => next(exchange));

  opened(): Promise<void> {
    if (this.isOpen) return Promise.resolve();
    return (this.opening ??= new Promise((resolve) => {
      // Nothing else in discovery keeps the process alive, and a script may be waiting for only this.
      const keepAlive = setInterval(() => {}, MAX_DELAY);
      this.onOpen = () => {
        clearInterval(keepAlive);
        resolve();
      };
    }));
  }

  open(): void {
    if (this.isOpen) return;
    this.isOpen = true;
    this.onOpen?.();
    for (const admit of this.requests) admit();
    this.requests.clear();
  }

  close(): void {
    this.open();
  }

  // Not `exchange.race`: through a long outage, one shared promise would hold on to every request that gave up.
  private wait(exchange: Exchange): Promise<void> {
    if (exchange.aborted) throw exchange.aborted;
    if (this.requests.size >= MAX_WAITING)
      throw new GatewayError('no_target', { headers: { 'retry-after': '1' } });
    return new Promise((resolve, reject) => {
      const listener = {
        onAbort: (error: GatewayError) => {
          this.requests.delete(admit);
          reject(error);
        },
      };
      const admit = (): void => {
        exchange.unwatch(listener);
        resolve();
      };
      this.requests.add(admit);
      exchange.watch(listener);
    });
  }
}
