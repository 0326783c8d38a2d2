import { MAX_DELAY } from '../../core/time/alarm.js';
import type { Delivery, Message } from '../broker.js';
import { Header } from '../wire.js';
import { toJson } from './payload.js';

/** What a handler gets beside the data. */
export interface BrokerMessage {
  readonly id: string;
  /** The operation or event. */
  readonly name: string;
  /** The same for every message of a chain. */
  readonly correlationId: string;
  /** The `id` of the message whose handler emitted this one. */
  readonly parentId: string | undefined;
  /** Names are in lower case. */
  readonly headers: Record<string, string>;
  /** The data as it arrived. */
  readonly body: Buffer;
  /** For a job, 1 the first time. Otherwise always 1. */
  readonly attempt: number;
  /** Aborts when the caller's time is up, or when `close` stops waiting. */
  readonly signal: AbortSignal;
  /** Tells whoever follows this call or job. The value must be JSON data. */
  progress(this: void, value: unknown): void;
  /** Publishes an event that continues this message's chain. */
  emit(this: void, event: string, data?: unknown): Promise<void>;
}

export type Publish = (event: string, data: unknown, chain: Record<string, string>) => Promise<void>;

/** Claims and tokens are left behind: they were meant for this service, not for every listener. */
const CHAINED = ['x-request-id', 'traceparent', 'tracestate'];

/** A message, for as long as its handler runs. */
export class Handling implements BrokerMessage {
  readonly id: string;
  readonly name: string;
  readonly correlationId: string;
  readonly parentId: string | undefined;
  readonly headers: Record<string, string>;
  readonly body: Buffer;
  readonly attempt: number;

  readonly #source: Message & Partial<Delivery>;
  readonly #publish: Publish;
  readonly #deadline: number;
  #controller: AbortController | undefined;
  #unwatch: (() => void) | undefined;
  #ended = false;

  constructor(source: Message & Partial<Delivery>, deadline: number, publish: Publish) {
    this.id = source.id;
    this.name = source.name;
    this.correlationId = source.headers[Header.correlationId] ?? source.id;
    this.parentId = source.headers[Header.parentId];
    this.headers = { ...source.headers };
    this.body = source.body;
    this.attempt = source.attempt ?? 1;
    this.#source = source;
    this.#deadline = deadline;
    this.#publish = publish;
  }

  /** Made on first use, since most handlers never look. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (!this.#ended) this.#watch();
    }
    return this.#controller.signal;
  }

  readonly progress = (value: unknown): void => {
    if (!this.#ended) this.#source.progress?.(toJson(value));
  };

  readonly emit = (event: string, data?: unknown): Promise<void> => {
    const chain: Record<string, string> = {
      [Header.correlationId]: this.correlationId,
      [Header.parentId]: this.id,
    };
    for (const name of CHAINED) if (this.headers[name]) chain[name] = this.headers[name];
    return this.#publish(event, data, chain);
  };

  /** Whether the error is only the handler's answer to its signal. */
  isAbort(error: unknown): boolean {
    const signal = this.#controller?.signal;
    return !!signal?.aborted && (error === signal.reason || (error as Error | null)?.cause === signal.reason);
  }

  abort(reason: unknown): void {
    (this.#controller ??= new AbortController()).abort(reason);
  }

  end(): void {
    this.#ended = true;
    this.#unwatch?.();
  }

  #watch(): void {
    const { signal } = this.#source;
    const giveUp = (): void => this.abort(new DOMException('The caller has given up', 'TimeoutError'));
    const left = this.#deadline - Date.now();
    if (signal?.aborted || left <= 0) return giveUp();
    const timer = left <= MAX_DELAY ? setTimeout(giveUp, left) : undefined;
    signal?.addEventListener('abort', giveUp);
    this.#unwatch = () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', giveUp);
    };
  }
}
