// Makes ioredis clients that never send a command twice, and errors that are safe to show.
import { isIP } from 'node:net';
import { Redis, type RedisOptions } from 'ioredis';
import { failureText } from '../../stores/redis-faults.js';
import { BrokerError, type BrokerSettings } from '../broker.js';

/** Redis gives these before it changes anything, even in a script. */
const REFUSED = /^(?:OOM|READONLY|LOADING|MISCONF|NOAUTH|NOPERM|NOREPLICAS|BUSY)\b/;

export class Server {
  readonly db: number;
  readonly connectTimeout: number;
  private readonly options: RedisOptions;

  constructor({ url, tls, connectTimeout }: BrokerSettings) {
    // ioredis would let the URL's query override the options below.
    const { protocol, hostname, port, username, password, pathname } = new URL(url);
    const host = hostname.replace(/^\[|\]$/g, '') || '127.0.0.1';
    if (!/^\/?\d*$/.test(pathname)) throw new Error("A Redis URL's path must be a database number");
    this.db = Number(pathname.slice(1));
    this.connectTimeout = connectTimeout;
    this.options = {
      host,
      port: Number(port || 6379),
      db: this.db,
      ...(username && { username: decodeURIComponent(username) }),
      ...(password && { password: decodeURIComponent(password) }),
      ...(protocol === 'rediss:' && {
        tls: { ...tls, servername: tls?.servername ?? (isIP(host) ? undefined : host) },
      }),
      protocol: 2,
      connectTimeout,
      disconnectTimeout: 0,
      keepAlive: 10_000,
      lazyConnect: true,
      enableReadyCheck: false,
      enableOfflineQueue: false,
      retryStrategy: null,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      maintNotifications: 'disabled',
    };
  }

  client(overrides: RedisOptions = {}): Redis {
    return new Redis({ ...this.options, ...overrides, replyMapping: 'legacy' }).on('error', () => {});
  }

  /** It has no `cause`, which would hold the command's arguments. */
  failure(thrown: unknown, sent: boolean): BrokerError {
    if (thrown instanceof BrokerError) return thrown;
    const reason = failureText(thrown as Error);
    const refused = REFUSED.test(reason) || /^WRONGTYPE(?!.*script)/s.test(reason);
    const text = failureText(thrown as Error, [this.options.password, this.options.username]);
    return unavailable(text, sent && !refused);
  }
}

export const unavailable = (reason: string, sent = false): BrokerError =>
  new BrokerError('unavailable', sent, `Redis: ${reason}`);
