// What a store needs of its way to Redis, and that way for a client which the user passes in.
import type { Cluster, Redis } from 'ioredis';
import type { Client } from './redis-clients.js';

export interface Link {
  /** Gives a connected client, so that no command waits in an offline queue to be run long after its time. */
  connect(): Promise<Client>;
  /** The client has stopped answering. */
  stalled(): void;
  /** A command failed, which may mean that the data is now on another server. */
  failed(client: Client, error: Error): void;
  /** A later `connect` starts again. */
  disconnect(): void;
  /** To be kept out of errors. */
  readonly secrets: readonly (string | undefined)[];
}

/** The user's client reconnects by its own settings, and is never closed from here. */
export class LentLink implements Link {
  private connecting: Promise<Client> | undefined = undefined;

  constructor(private readonly client: Client) {}

  get secrets(): (string | undefined)[] {
    const options: Pick<Redis['options'], 'password' | 'sentinelPassword'> &
      Pick<Cluster['options'], 'redisOptions'> = this.client.options;
    return [options.password ?? options.redisOptions?.password ?? undefined, options.sentinelPassword];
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

  failed(): void {}

  disconnect(): void {}
}
