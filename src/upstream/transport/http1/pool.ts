// The connections to one target. Idle ones are reused last in, first out, so that spare ones expire.
import type { ConnectionLogin } from '../../../core/http/connection-login.js';
import type { Address } from '../../targets/address.js';
import { now } from '../../../core/time/alarm.js';
import { backgroundTimeout } from '../../../core/time/context.js';
import type { Connector } from '../connector.js';
import { MAX_QUEUED, type UpstreamRequest } from '../types.js';
import { Connection } from './connection.js';
import type { ReplyHead } from './reply-head.js';

const MAX_IDLE = 1024;
/** Half of the 2 s after which gunicorn closes an idle connection without having said so. */
const SAFE_IDLE_TIME = 1000;
/** Well below the minutes after which a NAT or firewall forgets a connection in silence. */
const MAX_IDLE_TIME = 30_000;
/** An idle connection closes this long before the target's `Keep-Alive: timeout`, to allow for latency and late timers. */
const MARGIN = 2000;
const MIN_SWEEP_DELAY = 1000;
/** NTLM takes one challenge and Negotiate up to two. A client that gets more is failing to sign in. */
const MAX_CHALLENGES = 2;

export interface PoolClient {
  readonly request: UpstreamRequest;
  onConnection(connection: Connection): void;
}

export class ConnectionPool {
  /** Idle connections that any client may use. */
  private readonly idle: Connection[] = [];
  /** Connections that belong to one client, whether idle or not. */
  private readonly signedIn = new Map<ConnectionLogin, Connection>();
  private readonly queue = new Set<PoolClient>();
  private open = 0;
  private sweeper: NodeJS.Timeout | undefined = undefined;
  private holdTimer: NodeJS.Timeout | undefined = undefined;
  private draining = false;
  private serving = false;

  constructor(
    private readonly address: Address,
    private readonly connector: Connector,
  ) {}

  /** Gives the client a connection now, or when one is free. Returns false if the queue is full. */
  request(client: PoolClient): boolean {
    const { login } = client.request;
    // Nobody in the queue could use a client's own connection.
    const first = this.queue.size === 0 || (login && this.signedIn.get(login)?.idle);
    if (!first && this.queue.size >= MAX_QUEUED) return false;
    const connection = first ? this.take(client.request) : undefined;
    if (connection) {
      client.onConnection(connection);
    } else {
      this.queue.add(client);
      this.serveQueue();
    }
    return true;
  }

  leave(client: PoolClient): void {
    this.queue.delete(client);
  }

  /** Takes back a connection that is safe to reuse after this reply. */
  put(connection: Connection, { keepAlive, status }: ReplyHead): void {
    const { login, socket } = connection;
    const time = now();
    let idleTime = keepAlive === undefined ? MAX_IDLE_TIME : Math.min(keepAlive - MARGIN, MAX_IDLE_TIME);
    // A sign-in takes several requests, which must share a connection however old it is.
    if (login && status === 401) idleTime = Math.max(idleTime, SAFE_IDLE_TIME);
    else idleTime = this.draining ? 0 : Math.min(idleTime, connection.retiresAt - time);
    const unwanted = login ? login.ended : this.idle.length >= MAX_IDLE;
    if (idleTime <= 0 || unwanted || socket.writableLength > 0) return connection.close();
    connection.expiresAt = time + idleTime;
    // For a signed-in client a new connection is a certain 401, which is worse than a rare 502.
    connection.safeUntil =
      time + (keepAlive === undefined && !login ? Math.min(SAFE_IDLE_TIME, idleTime) : idleTime);
    connection.challenges = login && status === 401 ? connection.challenges + 1 : 0;
    const signingIn = connection.challenges > 0 && connection.challenges <= MAX_CHALLENGES;
    connection.heldUntil = signingIn ? time + SAFE_IDLE_TIME : 0;
    connection.makeIdle();
    if (!login) this.idle.push(connection);
    this.sweeper ??= backgroundTimeout(this.sweep, idleTime);
    this.serveQueue();
  }

  drain(): void {
    this.draining = true;
    clearTimeout(this.sweeper);
    this.sweeper = undefined;
    for (const connection of this.allIdle()) connection.close();
  }

  private take({ reuse, login }: UpstreamRequest): Connection | undefined {
    const candidate = login ? this.signedIn.get(login) : reuse === 'none' ? undefined : this.idle.pop();
    if (candidate) {
      if (!candidate.idle) return undefined;
      const usableUntil = reuse === 'any' ? candidate.expiresAt : reuse === 'safe' ? candidate.safeUntil : 0;
      if (now() < usableUntil) return candidate;
      candidate.close();
    }
    return this.makeRoom() ? this.connect(login) : undefined;
  }

  private makeRoom(): boolean {
    const { max = Infinity } = this.connector.settings.connections;
    if (this.open < max) return true;
    const [idle, time] = [this.allIdle(), now()];
    const spare = idle.find(({ heldUntil }) => heldUntil <= time);
    if (spare) spare.close();
    else if (idle.length > 0) this.holdTimer ??= backgroundTimeout(this.onHoldEnded, SAFE_IDLE_TIME);
    return this.open < max;
  }

  private connect(login: ConnectionLogin | undefined): Connection {
    const connection = new Connection(this.address, this.connector, login, this.forget);
    this.open++;
    if (login) this.signedIn.set(login, connection);
    login?.onEnd(this.onLoginEnded);
    return connection;
  }

  private serveQueue(): void {
    // Making room closes a connection, which calls this method again.
    if (this.queue.size === 0 || this.serving) return;
    this.serving = true;
    try {
      for (const client of this.queue) {
        const { login } = client.request;
        const connection = this.take(client.request);
        // A client that waits for its own signed-in connection does not block the queue.
        if (!connection && login && this.signedIn.has(login)) continue;
        if (!connection) break;
        this.queue.delete(client);
        client.onConnection(connection);
      }
    } finally {
      this.serving = false;
    }
  }

  private allIdle(): Connection[] {
    return [...this.idle, ...[...this.signedIn.values()].filter(({ idle }) => idle)];
  }

  private readonly onHoldEnded = (): void => {
    this.holdTimer = undefined;
    this.serveQueue();
  };

  private readonly onLoginEnded = (login: ConnectionLogin): void => {
    const connection = this.signedIn.get(login);
    if (connection?.idle) connection.close();
  };

  private readonly forget = (connection: Connection): void => {
    const index = this.idle.indexOf(connection);
    if (index >= 0) this.idle.splice(index, 1);
    if (connection.login) this.signedIn.delete(connection.login);
    this.open--;
    this.serveQueue();
  };

  private readonly sweep = (): void => {
    const time = now();
    for (const connection of this.allIdle()) if (connection.expiresAt <= time) connection.close();
    const next = this.allIdle().reduce((first, { expiresAt }) => Math.min(first, expiresAt), Infinity);
    this.sweeper =
      next === Infinity ? undefined : backgroundTimeout(this.sweep, Math.max(next - time, MIN_SWEEP_DELAY));
  };
}
