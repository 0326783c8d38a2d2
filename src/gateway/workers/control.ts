// The messages by which the primary starts, reloads and stops a worker, and hands it connections.
import type { PlanSource } from '../plan/plan.js';

/** The variable that tells a worker its number. */
export const WORKER_VARIABLE = 'BREAKWATER_WORKER';

/** A listener's port, which the primary holds. */
export interface Port {
  /** Stands in for the one in the config, which may be 0. */
  port: number;
  /** The same in every worker, so that any of them can resume a TLS session. */
  ticketKeys: Buffer;
}

declare module './channel.js' {
  interface Messages {
    /** From a worker: it has loaded its code, and handles messages. */
    hello(payload: undefined): void;
    /** Builds the gateway. */
    start(payload: { source: PlanSource; ports: Port[] }): void;
    /** Answers with the listeners' URLs. */
    listen(payload: undefined): string[];
    /** Answers when the worker's services are ready. */
    ready(payload: undefined): void;
    /** Does all of a reload that can be done without changing what is served. */
    prepare(source: PlanSource): void;
    commit(payload: undefined): void;
    /** Goes back to the config from before `prepare`, also after `commit`. */
    abort(payload: undefined): void;
    /** Replaces the `ticketKeys` of each port. */
    ticketKeys(keys: Buffer[]): void;
    drain(timeout: number | undefined): void;
    /** From a worker: it takes connections. */
    startAccepting(payload: undefined): void;
    /** From a worker. No connection follows the answer. */
    stopAccepting(payload: undefined): void;
    /** The answer shows that the worker runs. */
    ping(payload: undefined): void;
    /** Comes with a socket that was accepted for the listener with this index. */
    connection(listener: number): void;
  }
}
