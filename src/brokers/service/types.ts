import type { BrokerMessage } from './message.js';
import type { BrokerListenOptions } from './options.js';

export type BrokerHandler<Data = unknown> = (data: Data, message: BrokerMessage) => unknown;

export interface BrokerService {
  /** Takes the calls or jobs of one operation. Resolves once it is listening. */
  handle<Data = unknown>(operation: string, handler: BrokerHandler<Data>): Promise<void>;
  /** Resolves once the broker has taken the event. */
  emit(event: string, data?: unknown): Promise<void>;
  /** Hears of this instance's failures, which otherwise go to stderr. It is not an event on the broker. */
  on(event: 'error', listener: (error: unknown, message: BrokerMessage) => unknown): Promise<void>;
  /** In `pattern`, `*` stands for one segment and a final `>` for one or more. Resolves once it is listening. */
  on<Data = unknown>(
    pattern: string,
    handler: BrokerHandler<Data>,
    options?: BrokerListenOptions,
  ): Promise<void>;
  /** Takes nothing new, waits for the handlers that run, and disconnects. `timeout` is 30 seconds by default. */
  close(options?: { timeout?: number | string }): Promise<void>;
}
