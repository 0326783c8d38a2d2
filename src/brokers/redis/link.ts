// One connection to Redis, opened on demand and dropped when the server falls silent.
import type { Redis } from 'ioredis';
import { drop } from '../../stores/redis-faults.js';
import { BACKGROUND } from '../../core/time/context.js';
import { within } from '../../core/time/within.js';
import type { SendOptions } from '../broker.js';
import { type Server, unavailable } from './client.js';

/** The longest that a read may block. It must be well below the silence that ends a connection. */
export const BLOCK = 250;
const TICK = 250;
/** Silence is counted in ticks, so that a stall of our own process is not blamed on Redis. */
const SILENT_TICKS = 6;
/** How long a command waits for a connection to a server that was silent last time. */
const SUSPECT_WAIT = 250;
const MAX_PENDING = 10_000;

export class Link {
  private client: Redis | undefined = undefined;
  private opening: Promise<Redis> | undefined = undefined;
  private suspect = false;
  private closed = false;
  private pending = 0;
  private watchdog: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly server: Server,
    private readonly onOpen?: (client: Redis) => void,
  ) {}

  /** Rejects with a `BrokerError`. With `send`, the command is one that carries a message. */
  async run<T>(command: (client: Redis) => Promise<T>, send?: SendOptions): Promise<T> {
    if (this.pending >= MAX_PENDING) throw unavailable(`${MAX_PENDING} commands are waiting for an answer`);
    let sent = false;
    if (this.pending++ === 0) (this.watchdog ??= BACKGROUND.run(() => this.watch())).ref();
    try {
      const client = this.client?.status === 'ready' ? this.client : await this.connect();
      if (send) {
        if (send.signal.aborted) throw unavailable('the sender gave up');
        send.onSending?.();
        sent = true;
      }
      return await command(client);
    } catch (thrown) {
      throw this.server.failure(thrown, sent);
    } finally {
      if (--this.pending === 0) this.watchdog?.unref();
    }
  }

  close(): void {
    this.closed = true;
    if (this.client) drop(this.client);
  }

  private connect(): Promise<Redis> {
    if (this.closed) throw unavailable('the connection is closed');
    this.opening ??= BACKGROUND.run(() => this.open()).finally(() => (this.opening = undefined));
    return this.suspect ? within(SUSPECT_WAIT, this.opening, 'Connecting') : this.opening;
  }

  private async open(): Promise<Redis> {
    const client = (this.client = this.server.client());
    const opened = new Promise<void>((resolve, reject) => {
      client.on('connect', () => client.stream.unref());
      // Any error counts: after a refused SELECT the client would carry on in the wrong database.
      client.on('error', (error) => {
        reject(error);
        drop(client);
      });
      client.connect().then(resolve, reject);
    });
    try {
      await within(this.server.connectTimeout, opened, 'Connecting');
    } catch (thrown) {
      drop(client);
      throw thrown;
    }
    this.suspect = false;
    this.onOpen?.(client);
    return client;
  }

  private watch(): NodeJS.Timeout {
    let [read, unsent, silent] = [0, 0, 0];
    return setInterval(() => {
      if (this.pending === 0) {
        clearInterval(this.watchdog);
        this.watchdog = undefined;
        return;
      }
      const { client } = this;
      const socket = client?.stream;
      if (!client || !socket) return;
      silent = socket.bytesRead !== read || socket.writableLength < unsent ? 0 : silent + 1;
      [read, unsent] = [socket.bytesRead, socket.writableLength];
      if (silent < SILENT_TICKS) return;
      silent = 0;
      this.suspect = true;
      client.emit('error', new Error(`no answer in ${SILENT_TICKS * TICK} ms`));
    }, TICK);
  }
}
