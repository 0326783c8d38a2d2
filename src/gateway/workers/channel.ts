// Requests and notices between the primary and one worker, in both directions.
import type { Socket } from 'node:net';
import { asError } from '../../core/http/errors.js';

/**
 * Every message by name, as `name(payload): reply`. A module adds its own with
 * `declare module './channel.js' { interface Messages { ... } }`. Payloads are copied as by `structuredClone`.
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled in by the modules that send
export interface Messages {}

export type Name = keyof Messages;
export type Payload<N extends Name> = Parameters<Messages[N]>[0];
export type Answer<N extends Name> = ReturnType<Messages[N]>;

/** `process` in a worker, and the worker's child process in the primary. */
export interface Peer {
  send?(
    message: Envelope,
    socket: Socket | undefined,
    options: { keepOpen: boolean },
    sent: (error: Error | null) => void,
  ): boolean;
  on(event: 'message', listener: (message: unknown, socket: unknown) => void): unknown;
  once(event: 'disconnect', listener: () => void): unknown;
}

/** A request has `name` and `id`, a notice only `name`, and a reply only `id`. */
interface Envelope {
  breakwater: true;
  name?: string;
  id?: number;
  value?: unknown;
  error?: string;
}

interface Pending {
  resolve(value: unknown): void;
  reject(error: Error): void;
  timer: NodeJS.Timeout;
}

/** The cap on requests that wait for a reply, and on messages that wait to be written. */
const MAX_WAITING = 50_000;
const REQUEST_TIMEOUT = 10_000;
/** Left to Node, a socket that was sent would stay open for ever if the other side died before it arrived. */
const SEND_OPTIONS = { keepOpen: true };

export class Channel {
  closed = false;
  private readonly handlers = new Map<string, (payload: never, socket?: Socket) => unknown>();
  private readonly pending = new Map<number, Pending>();
  private readonly closeListeners: (() => void)[] = [];
  private lastId = 0;
  private unsent = 0;

  /** `worker` counts from 1. A replacement has the number of the worker that it replaces. */
  constructor(
    private readonly peer: Peer,
    readonly worker: number,
  ) {
    peer.on('message', (message, socket) => {
      // A plugin may send messages of its own.
      if ((message as Partial<Envelope> | null)?.breakwater === true)
        this.receive(message as Envelope, socket as Socket | undefined);
    });
    peer.once('disconnect', () => this.close());
  }

  /** One handler serves a name, for requests and notices alike. */
  handle<N extends Name>(
    name: N,
    handler: (payload: Payload<N>, socket?: Socket) => Answer<N> | Promise<Answer<N>>,
  ): void {
    this.handlers.set(name, handler);
  }

  /**
   * Rejects if the handler throws, the other side dies, too many are waiting, or the time is up. The handler gets a
   * copy of `socket`, and the caller must close its own.
   */
  request<N extends Name>(
    name: N,
    payload: Payload<N>,
    timeout = REQUEST_TIMEOUT,
    socket?: Socket,
  ): Promise<Answer<N>> {
    return new Promise((resolve, reject) => {
      const id = ++this.lastId;
      if (this.closed) throw this.gone();
      if (
        this.pending.size >= MAX_WAITING ||
        !this.send({ breakwater: true, name, id, value: payload }, socket)
      )
        throw new Error(`Too many messages are waiting between the primary and worker ${this.worker}`);
      const timer = setTimeout(() => {
        this.pending.delete(id);
        reject(new Error(`No reply to "${name}" within ${timeout} ms (worker ${this.worker})`));
      }, timeout).unref();
      this.pending.set(id, { resolve, reject, timer });
    });
  }

  /** `false` if the notice was dropped, because the other side is gone or has stopped reading. */
  notify<N extends Name>(name: N, payload: Payload<N>): boolean {
    return this.send({ breakwater: true, name, value: payload });
  }

  onClose(listener: () => void): void {
    if (this.closed) listener();
    else this.closeListeners.push(listener);
  }

  close(): void {
    this.closed = true;
    for (const { reject, timer } of this.pending.values()) {
      clearTimeout(timer);
      reject(this.gone());
    }
    this.pending.clear();
    for (const listener of this.closeListeners.splice(0)) listener();
  }

  private gone(): Error {
    return new Error(`The connection between the primary and worker ${this.worker} has closed`);
  }

  private send(envelope: Envelope, socket?: Socket): boolean {
    if (this.closed || this.unsent >= MAX_WAITING) return false;
    this.peer.send!(envelope, socket, SEND_OPTIONS, this.sent);
    this.unsent++;
    return true;
  }

  /** A failed write is followed by `close`, which rejects what is pending. */
  private readonly sent = (): void => void this.unsent--;

  private receive({ name, id, value, error }: Envelope, socket?: Socket): void {
    if (name !== undefined) return void this.answer(name, id, value, socket);
    const pending = this.pending.get(id!);
    if (!pending) return;
    this.pending.delete(id!);
    clearTimeout(pending.timer);
    if (error === undefined) pending.resolve(value);
    else pending.reject(new Error(error));
  }

  private async answer(
    name: string,
    id: number | undefined,
    payload: unknown,
    socket?: Socket,
  ): Promise<void> {
    try {
      const handler = this.handlers.get(name);
      if (!handler) throw new Error(`Nothing handles "${name}"`);
      const result = handler(payload as never, socket);
      // A ready reply leaves at once, so that no later notice overtakes it.
      const value: unknown = result instanceof Promise ? await result : result;
      if (id !== undefined) this.send({ breakwater: true, id, value });
    } catch (cause) {
      const error = asError(cause).message;
      if (id === undefined) process.emitWarning(error, 'BreakwaterWarning');
      else this.send({ breakwater: true, id, error });
    }
  }
}
