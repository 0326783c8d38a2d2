// Keeps a connection to the server: dials on demand, and sets subscriptions up again after a loss.
import { setTimeout as sleep } from 'node:timers/promises';
import { BrokerError, type BrokerSettings, type Subscription } from '../broker.js';
import type { Client } from './client.js';
import { dial, Unreachable } from './dial.js';
import { unavailable } from './format.js';
import { Connection } from './connection.js';
import { abortable, type CancelSignal } from '../../core/time/cancellation.js';

/** How long a message waits for a dial once the server is known to be in trouble. */
const PATIENCE_MS = 250;
const DIAL_PAUSE_MS = 50;
const RESTORE_PAUSE_MS = 250;

/** Sets a subscription up on a connection, and gives the function that ends it. `broken` asks for a fresh start. */
export type Attach = (connection: Connection, broken: () => void) => Promise<() => Promise<void>>;

export class Link {
  /** Until a server has stated its own, the most that any allows. */
  maxPayload = 64 * 1024 * 1024;
  private current: Connection | undefined;
  private dialing: Promise<Connection> | undefined;
  private troubled = false;
  private users = 0;
  private readonly closing = new AbortController();
  private readonly stops = new Set<() => void>();

  constructor(
    private readonly client: Client,
    private readonly settings: BrokerSettings,
  ) {}

  /** Runs `work` on a live connection, and keeps the process alive meanwhile. */
  async use<Value>(
    work: (connection: Connection) => Value | Promise<Value>,
    signal?: CancelSignal,
  ): Promise<Value> {
    this.hold(1);
    try {
      return await work(this.current?.alive ? this.current : await abortable(this.connection(), signal));
    } finally {
      this.hold(-1);
    }
  }

  /** Waits for a server that is not there yet. Rejects if it refuses us, or on `close`. */
  async reachable(): Promise<void> {
    while (!this.current?.alive) {
      try {
        await this.dialOnce();
      } catch (error) {
        if (!(error instanceof Unreachable)) throw error;
        await sleep(RESTORE_PAUSE_MS);
      }
    }
  }

  /** Rejects if the first `attach` fails. After that, it is repeated whenever the connection or the subscription is lost. */
  async keep(attach: Attach): Promise<Subscription> {
    let stopped = false;
    let wake = () => {};
    const stop = () => {
      stopped = true;
      wake();
    };
    const start = () =>
      this.use(async (connection) => {
        let broken = () => {};
        const over = new Promise<void>((resolve) => (broken = wake = resolve));
        const detach = await attach(connection, broken);
        if (stopped) broken();
        return async () => {
          await connection.whileAlive(over).catch(broken);
          await detach();
        };
      });
    let run: (() => Promise<void>) | undefined = await start().catch((error: unknown) => {
      throw asBrokerError(error);
    });
    this.hold(1);
    this.stops.add(stop);
    const finished = (async () => {
      for (;;) {
        await run?.();
        if (!stopped) await sleep(RESTORE_PAUSE_MS);
        if (stopped || this.closing.signal.aborted) break;
        run = await start().catch(() => undefined);
      }
      this.stops.delete(stop);
      this.hold(-1);
    })();
    return {
      close() {
        stop();
        return finished;
      },
    };
  }

  async close(): Promise<void> {
    this.closing.abort();
    for (const stop of this.stops) stop();
    this.hold(1);
    await this.dialing?.catch(() => {});
    await this.current?.close();
  }

  private hold(change: 1 | -1): void {
    this.users += change;
    if (this.users === 0) this.current?.socket.unref();
    else if (this.users === 1) this.current?.socket.ref();
  }

  private dialOnce(): Promise<Connection> {
    return (this.dialing ??= this.open().finally(() => (this.dialing = undefined)));
  }

  private connection(): Promise<Connection> {
    const dialing = this.dialOnce();
    if (!this.troubled) return dialing;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(unavailable('NATS does not answer')), PATIENCE_MS);
      void dialing.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  private async open(): Promise<Connection> {
    if (this.current) this.troubled = true;
    if (this.troubled) await sleep(DIAL_PAUSE_MS);
    try {
      if (this.closing.signal.aborted) throw unavailable('The connection to NATS is closed');
      const connection = new Connection(
        this.client,
        await dial(this.client, this.settings, this.closing.signal),
      );
      // Brings any refusal of the inbox before the first request.
      await connection.flush();
      this.maxPayload = connection.nats.info?.max_payload ?? this.maxPayload;
      if (this.users === 0) connection.socket.unref();
      this.troubled = false;
      return (this.current = connection);
    } catch (error) {
      this.troubled = true;
      throw asBrokerError(error);
    }
  }
}

/** For failures before a message has left. */
export const asBrokerError = (error: unknown): BrokerError =>
  error instanceof BrokerError ? error : unavailable(`NATS: ${(error as Error).message}`);
