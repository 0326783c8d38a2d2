// A connection that we open: to one server, to the Cluster that it turns out to be part of, or through Sentinels.
import type { Cluster, Redis } from 'ioredis';
import { drop } from './redis-faults.js';
import { now } from '../core/time/alarm.js';
import { backoff } from '../core/time/backoff.js';
import { BACKGROUND, backgroundTimeout } from '../core/time/context.js';
import {
  CLOSED,
  clusterClient,
  connectClient,
  serverClient,
  type Client,
  type Endpoint,
} from './redis-clients.js';
import type { Link } from './redis-link.js';
import type { Address, RedisSentinelOptions } from './redis-options.js';
import { Sentinels } from './redis-sentinels.js';

/** After a failover the old primary takes writes for some seconds more, so only the Sentinels can tell. */
const SENTINEL_INTERVAL = 1000;
/** An address that still leads to a replica must not cost a connection for each command. */
const REPLICA_PAUSE = 500;
/** Before Redis 7, a script's error has the code in its middle. */
const DEMOTED = /(^|[ -])(READONLY|MASTERDOWN) /;

/** One try at connecting, and the life of what it opens. */
interface Session {
  client?: Client;
  connected?: Promise<Client>;
}

/** Reconnects with its own timer, since that of ioredis would keep the process alive. */
export class OwnLink implements Link {
  secrets: (string | undefined)[] = [];
  private readonly source: string | Sentinels;
  private current: Session | undefined = undefined;
  /** The next try, or the next question to the Sentinels. */
  private timer: NodeJS.Timeout | undefined = undefined;
  private failures = 0;
  private demotedAt = -Infinity;
  private redirected = false;
  /** Remembered, since the node in the URL may be the one that fails. */
  private cluster: { seed: Address; others: Address[]; endpoint: Endpoint } | undefined = undefined;

  constructor(source: string | RedisSentinelOptions) {
    this.source = typeof source === 'string' ? source : new Sentinels(source);
    if (typeof source !== 'string') this.secrets = [source.password, source.sentinelPassword];
  }

  connect(): Promise<Client> {
    if (!this.current) {
      clearTimeout(this.timer);
      const session: Session = (this.current = {});
      session.connected = BACKGROUND.run(() => this.open(session));
      session.connected.then(
        () => (this.failures = 0),
        () => this.lost(session),
      );
    }
    return this.current.connected!;
  }

  stalled(): void {
    if (this.current) this.lost(this.current);
  }

  failed(client: Client, { message }: Error): void {
    const session = this.current;
    if (session?.client !== client) return;
    if (client.isCluster) {
      // A node that is gone sends no redirect.
      BACKGROUND.run(() => (client as Cluster).refreshSlotsCache());
    } else if (message.startsWith('MOVED ')) {
      this.redirected = true;
      this.lost(session);
    } else if (DEMOTED.test(message) && now() >= this.demotedAt + REPLICA_PAUSE) {
      this.demotedAt = now();
      this.lost(session);
    }
  }

  disconnect(): void {
    clearTimeout(this.timer);
    const client = this.current?.client;
    this.current = undefined;
    if (client) drop(client);
    if (this.source instanceof Sentinels) this.source.close();
  }

  private async open(session: Session): Promise<Client> {
    const { source } = this;
    if (source instanceof Sentinels) return this.openPrimary(session, source);
    // If no node answers as before, the URL may lead to something else by now.
    const known = this.cluster && (await this.openCluster(session).catch(() => undefined));
    if (known) return known;
    const client = serverClient(source);
    const { host, port, path, username, password, tls } = client.options;
    this.secrets = [password ?? undefined];
    await this.adopt(session, client);
    const { mode } = await describe(client);
    if (mode === 'sentinel')
      throw new Error('The URL is that of a Sentinel; give { sentinels, name } instead');
    if (path || !(this.redirected || (mode === 'cluster' && (await hasShards(client))))) return client;
    this.redirected = false;
    this.cluster = { seed: { host: host!, port: port! }, others: [], endpoint: { username, password, tls } };
    return this.openCluster(session);
  }

  private async openCluster(session: Session): Promise<Cluster> {
    const known = this.cluster!;
    const client = clusterClient([known.seed, ...known.others], known.endpoint);
    client.on('refresh', () => {
      const nodes = client.nodes().map(({ options }) => ({ host: options.host!, port: options.port! }));
      if (nodes.length > 0) known.others = nodes;
    });
    await this.adopt(session, client);
    return client;
  }

  private async openPrimary(session: Session, sentinels: Sentinels): Promise<Redis> {
    const client = serverClient(await sentinels.primary());
    try {
      await this.adopt(session, client);
      if ((await describe(client)).role === 'replica') throw new Error('The Sentinel named a replica');
    } catch (error) {
      // A Sentinel that was cut off from the others may have missed a failover.
      if (this.current === session) sentinels.passOver();
      throw error;
    }
    const watch = (): void => {
      if (this.current === session) this.timer = backgroundTimeout(() => void compare(), SENTINEL_INTERVAL);
    };
    const compare = async (): Promise<void> => {
      // While no Sentinel answers, the primary that we have is still the best guess.
      const { host, port } = await sentinels.primary().catch(() => client.options);
      if (host === client.options.host && port === client.options.port) watch();
      else this.lost(session);
    };
    watch();
    return client;
  }

  /** Connects the client, which takes the place of the session's last one. */
  private async adopt(session: Session, client: Client): Promise<void> {
    if (this.current !== session) throw new Error(CLOSED);
    const before = session.client;
    session.client = client;
    if (before) drop(before);
    let connected = false;
    await connectClient(client, () => connected && session.client === client && this.lost(session));
    connected = true;
  }

  private lost(session: Session): void {
    if (this.current !== session) return;
    this.disconnect();
    this.timer = backgroundTimeout(() => void this.connect(), backoff(++this.failures, 100, 2000));
  }
}

/** HELLO needs no permission, unlike INFO and ROLE. A server older than 6.2, or a proxy, tells nothing. */
async function describe(client: Redis): Promise<{ mode?: unknown; role?: unknown }> {
  const reply = await client.call('hello').catch((error: Error) => {
    if (error.name !== 'ReplyError') throw error;
  });
  if (!Array.isArray(reply)) return {};
  const field = (name: string): unknown => reply[reply.indexOf(name) + 1];
  return { mode: field('mode'), role: field('role') };
}

/** A Cluster of one shard works as one server, even where the address that it announces cannot be reached. */
async function hasShards(client: Redis): Promise<boolean> {
  return !/^cluster_size:[01]\b/m.test(await client.cluster('INFO').catch(() => ''));
}
