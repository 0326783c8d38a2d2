// The two kinds of Redis client: one that we open from a URL, and one that the user passes in.
import type { Cluster, Redis } from 'ioredis';
import { backoff } from '../core/time/backoff.js';
import { BACKGROUND } from '../core/time/context.js';

export type Client = Redis | Cluster;

export interface Link {
  /** Gives a connected client, so that no command waits in an offline queue to be run long after its time. */
  connect(): Promise<Client>;
  /** The client has stopped answering. */
  stalled(): void;
  /** A later `connect` starts again. */
  disconnect(): void;
  /** To be kept out of errors. */
  readonly password: string | undefined;
}

const CONNECT_TIMEOUT = 2500;

/** Reconnects with its own timer, since that of ioredis would keep the process alive. */
export class OwnLink implements Link {
  password: string | undefined = undefined;
  private current: { client: Redis; connected: Promise<Redis> } | undefined = undefined;
  private retry: NodeJS.Timeout | undefined = undefined;
  private failures = 0;

  constructor(private readonly url: string) {}

  connect(): Promise<Client> {
    return (this.current ??= BACKGROUND.run(() => this.open())).connected;
  }

  stalled(): void {
    if (this.current) this.lost(this.current.client);
  }

  disconnect(): void {
    clearTimeout(this.retry);
    const client = this.current?.client;
    this.current = undefined;
    if (client) drop(client);
  }

  private open(): { client: Redis; connected: Promise<Redis> } {
    clearTimeout(this.retry);
    const ioredis = require('ioredis') as typeof import('ioredis');
    const client = new ioredis.Redis(this.url, {
      lazyConnect: true,
      retryStrategy: null,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      // Following a server's maintenance notice would open a new socket that keeps the process alive.
      maintNotifications: 'disabled',
      connectTimeout: CONNECT_TIMEOUT,
      disconnectTimeout: 0,
    });
    this.password = client.options.password ?? undefined;
    const connected = new Promise<Redis>((resolve, reject) => {
      const fail = (error: Error): void => {
        reject(error);
        this.lost(client);
      };
      client.on('connect', () => client.stream.unref());
      // Any error counts: after a refused SELECT the client would carry on in the wrong database.
      client.on('error', fail);
      client.on('end', () => fail(new Error('The connection closed')));
      client.connect().then(() => {
        this.failures = 0;
        resolve(client);
      }, fail);
    });
    connected.catch(() => {});
    return { client, connected };
  }

  private lost(client: Redis): void {
    if (this.current?.client !== client) return;
    this.disconnect();
    this.retry = setTimeout(() => void this.connect(), backoff(++this.failures, 100, 2000)).unref();
  }
}

function drop(client: Redis): void {
  if (client.status === 'end') return;
  client.disconnect();
  // A frozen server never answers the polite close. There is no stream before the first tick.
  (client.stream as Redis['stream'] | undefined)?.destroy();
}

/** The user's client reconnects by its own settings, and is never closed from here. */
export class LentLink implements Link {
  private connecting: Promise<Client> | undefined = undefined;

  constructor(private readonly client: Client) {}

  get password(): string | undefined {
    const options: Pick<Redis['options'], 'password'> & Pick<Cluster['options'], 'redisOptions'> =
      this.client.options;
    return options.password ?? options.redisOptions?.password ?? undefined;
  }

  connect(): Promise<Client> {
    const { client } = this;
    if (this.connecting) return this.connecting;
    if (client.status === 'ready') return Promise.resolve(client);
    if (!['wait', 'connecting', 'connect'].includes(client.status)) {
      return Promise.reject(new Error(`The client is not connected (${client.status})`));
    }
    this.connecting = new Promise((resolve, reject) => {
      const events = ['ready', 'close', 'end'];
      const settle = (): void => {
        for (const event of events) client.off(event, settle);
        this.connecting = undefined;
        if (client.status === 'ready') resolve(client);
        else reject(new Error('The client could not connect'));
      };
      for (const event of events) client.on(event, settle);
    });
    if (client.status === 'wait') client.connect().catch(() => {});
    return this.connecting;
  }

  stalled(): void {}

  disconnect(): void {}
}
