// The idle connections to one target. The last to come in is the first to go out, so that spare ones expire.
import type { Address } from '../../targets/address.js';
import { now } from '../../time/alarm.js';
import type { Connector } from '../connector.js';
import type { Reuse } from '../types.js';
import { Connection } from './connection.js';

const MAX_IDLE = 1024;
/** Below the 5 s after which many servers close an idle connection without having said so. */
const SAFE_REST = 4000;
/** Well below the minutes after which a NAT or firewall forgets a connection in silence. */
const MAX_REST = 30_000;
/** Taken off the time in a target's Keep-Alive header, for the way there and back and for slow timers. */
const MARGIN = 2000;
const MIN_SWEEP_DELAY = 1000;

export class ConnectionPool {
  private idle: Connection[] = [];
  private sweeper: NodeJS.Timeout | undefined = undefined;
  private draining = false;

  constructor(
    private readonly address: Address,
    private readonly connector: Connector,
  ) {}

  take(reuse: Reuse): Connection {
    while (reuse !== 'none' && this.idle.length > 0) {
      const connection = this.idle.pop()!;
      if (now() < (reuse === 'safe' ? connection.safeUntil : connection.expiresAt)) return connection;
      connection.close();
    }
    return new Connection(this.address, this.connector, this.forget);
  }

  /** `keepAlive` is how long the target said that it keeps an idle connection. */
  put(connection: Connection, keepAlive: number | undefined): void {
    const rest = keepAlive === undefined ? MAX_REST : Math.min(keepAlive - MARGIN, MAX_REST);
    if (rest <= 0 || this.draining || this.idle.length >= MAX_IDLE) return connection.close();
    const time = now();
    connection.expiresAt = time + rest;
    connection.safeUntil = time + (keepAlive === undefined ? SAFE_REST : rest);
    connection.rest();
    this.idle.push(connection);
    this.sweeper ??= setTimeout(this.sweep, rest).unref();
  }

  drain(): void {
    this.draining = true;
    clearTimeout(this.sweeper);
    for (const connection of this.idle.splice(0)) connection.close();
  }

  private readonly forget = (connection: Connection): void => {
    const index = this.idle.indexOf(connection);
    if (index >= 0) this.idle.splice(index, 1);
  };

  private readonly sweep = (): void => {
    const time = now();
    for (const connection of this.idle) if (connection.expiresAt <= time) connection.close();
    this.idle = this.idle.filter(({ expiresAt }) => expiresAt > time);
    const next = Math.min(...this.idle.map(({ expiresAt }) => expiresAt));
    this.sweeper =
      next === Infinity ? undefined : setTimeout(this.sweep, Math.max(next - time, MIN_SWEEP_DELAY)).unref();
  };
}
