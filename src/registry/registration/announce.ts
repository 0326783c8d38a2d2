// The service's side of self-registration.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { asError } from '../../core/http/errors.js';
import { warnAboutHook } from '../../core/http/hook.js';
import { check } from '../../core/options/check.js';
import { backoff } from '../../core/time/backoff.js';
import { within } from '../../core/time/within.js';
import { announceOptions, type AnnounceOptions, type AnnounceSettings } from './announce-options.js';
import { devFilePath, readDevFile } from './dev-file.js';
import { callGateway, type GatewayAddress } from './gateway-call.js';

export interface Announcement {
  id: string;
  /** Leaves the gateway. It never rejects: if the gateway cannot be told, the instance expires there. */
  stop(): Promise<void>;
}

const CALL_TIMEOUT = 4000;
const SHORTEST_WAIT = 100;
const LONGEST_WAIT = 2000;

/**
 * Registers this process with a gateway, and keeps it registered. It waits for a gateway that is not up, and rejects
 * if the gateway refuses. Once it has resolved, it does not keep the process alive.
 */
export async function announce(options: AnnounceOptions): Promise<Announcement> {
  const announcer = new Announcer(check(announceOptions, options, 'announce options'));
  await announcer.join();
  let stopped: Promise<void> | undefined;
  return { id: announcer.id, stop: () => (stopped ??= announcer.stop()) };
}

class CallError extends Error {
  constructor(
    message: string,
    /** Whether trying again cannot help. */
    readonly final: boolean,
    readonly status?: number,
  ) {
    super(message);
  }
}

class Announcer {
  readonly id: string;
  private interval = 5000;
  private failures = 0;
  private state: 'joining' | 'joined' | 'stopped' = 'joining';
  private timer: NodeJS.Timeout | undefined = undefined;
  private lastHeartbeat: Promise<void> = Promise.resolve();

  constructor(private readonly settings: AnnounceSettings) {
    this.id = settings.id ?? randomUUID();
  }

  async join(): Promise<void> {
    const { signal } = this.settings;
    for (;;) {
      signal?.throwIfAborted();
      try {
        await this.register();
        break;
      } catch (error) {
        signal?.throwIfAborted();
        if (!(error instanceof CallError) || error.final) throw error;
        await sleep(this.failed(error), undefined, { signal }).catch(() => {});
      }
    }
    this.state = 'joined';
    this.failures = 0;
    this.schedule(this.interval);
  }

  async stop(): Promise<void> {
    this.state = 'stopped';
    clearTimeout(this.timer);
    // Wait for a heartbeat in progress, which could otherwise register the instance again after it has left.
    await within(CALL_TIMEOUT, this.lastHeartbeat, 'The heartbeat').catch(() => {});
    await this.call('/unregister').catch((error) => this.settings.onError && this.failed(error));
  }

  private schedule(wait: number): void {
    if (this.state === 'joined')
      this.timer = setTimeout(() => void (this.lastHeartbeat = this.heartbeat()), wait).unref();
  }

  private async heartbeat(): Promise<void> {
    try {
      await this.call('/heartbeat').catch(async (error) => {
        if (!(error instanceof CallError) || error.status !== 404) throw error;
        if (this.state === 'joined') await this.register();
      });
      this.failures = 0;
      this.schedule(this.interval * (0.9 + Math.random() / 10));
    } catch (error) {
      this.schedule(this.failed(error));
    }
  }

  private register(): Promise<void> {
    const { port, host, meta } = this.settings;
    return this.call('/register', { port, host, meta, pid: process.pid });
  }

  private async call(path: string, fields?: object): Promise<void> {
    const { name, hmac, url, signal } = this.settings;
    const gateway = this.gateway();
    const what = `Announcing "${name}" to ${gateway.url} failed`;
    const background = this.state === 'joined';
    const { status, body } = await callGateway(
      gateway,
      path,
      { name, id: this.id, ...fields },
      {
        hmac,
        background,
        // A heartbeat that hangs must leave time for another before the instance expires.
        timeout: background ? Math.min(CALL_TIMEOUT, Math.max(this.interval, 1500)) : CALL_TIMEOUT,
        signal: this.state === 'joining' ? signal : undefined,
      },
    ).catch((error: NodeJS.ErrnoException) => {
      throw new CallError(`${what}: ${error.message || error.code}`, false);
    });
    if (status === 200 && body.ok === true) {
      if (typeof body.ttl === 'number') this.interval = Math.min(Math.max(body.ttl / 3, 10), 3_600_000);
      return;
    }
    const reason =
      typeof body.message === 'string' ? body.message : 'This is not the answer of a registration API';
    // A crashed dev gateway's file may point at another server, so keep trying until a new gateway replaces it.
    const final = url ? status < 500 && status !== 408 && status !== 429 : body.error === 'conflict';
    throw new CallError(`${what}: ${status} ${reason}`, final, status);
  }

  private gateway(): GatewayAddress {
    const { name, url, secret } = this.settings;
    const address = url && secret ? { url, secret } : readDevFile();
    if (address) return address;
    const remedy = `there is no ${devFilePath()}. Start "breakwater dev", or give "url" and "secret"`;
    throw new CallError(`Announcing "${name}" failed: ${remedy}`, false);
  }

  /** Reports the failure, and returns how long to wait before the next try. */
  private failed(thrown: unknown): number {
    const error = asError(thrown);
    const { onError } = this.settings;
    if (onError) {
      new Promise((resolve) => resolve(onError(error))).catch((cause) =>
        warnAboutHook('onError of announce', cause),
      );
    } else if (this.failures === 0 && this.state !== 'stopped') {
      process.emitWarning(`${error.message}. Trying again.`, {
        type: 'BreakwaterWarning',
        code: 'BREAKWATER_ANNOUNCE',
      });
    }
    return backoff(++this.failures, SHORTEST_WAIT, Math.min(LONGEST_WAIT, this.interval));
  }
}
