// The messages by which the primary starts, reloads and stops a worker.
import type { PlanSource } from '../plan/plan.js';

/** The variable that tells a worker its number. */
export const WORKER_VARIABLE = 'BREAKWATER_WORKER';

declare module './channel.js' {
  interface Messages {
    /** From a worker: it has loaded its code, and handles messages. */
    hello(payload: undefined): void;
    /** Builds the gateway. `ports` stand in for those of the listeners, which may be 0. */
    start(payload: { source: PlanSource; ports: number[] }): void;
    /** Answers with the listeners' URLs. */
    listen(payload: undefined): string[];
    /** Answers when the worker's services are ready. */
    ready(payload: undefined): void;
    /** Does all of a reload that can be done without changing what is served. */
    prepare(source: PlanSource): void;
    commit(payload: undefined): void;
    /** Goes back to the config from before `prepare`, also after `commit`. */
    abort(payload: undefined): void;
    drain(timeout: number | undefined): void;
  }
}
