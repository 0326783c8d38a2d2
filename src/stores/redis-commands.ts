// Runs Redis commands with a timeout, a cap on pending ones, and errors that are safe to log.
import { createHash } from 'node:crypto';
import { failureText } from './redis-faults.js';
import { asError } from '../core/http/errors.js';
import { now } from '../core/time/alarm.js';
import { within } from '../core/time/within.js';
import type { Client } from './redis-clients.js';
import type { Link } from './redis-link.js';
import { backgroundTimeout } from '../core/time/context.js';
import { processScheduler } from '../core/time/scheduler.js';

/** After this the connection counts as dead. Requests stop waiting much sooner, at `STORE_TIMEOUT`. */
const COMMAND_TIMEOUT = 3000;
const MAX_PENDING = 10_000;
/** How long the last user's close waits for commands that are under way. */
const CLOSE_GRACE = 250;
/** How long a connection that nobody has retained outlives its last command. */
const IDLE_TIMEOUT = 5000;

export interface Script {
  source: string;
  sha?: string;
}

export class RedisCommands {
  private users = 0;
  private readonly pending = new Set<Promise<unknown>>();
  private idle: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly link: Link) {}

  retain(): () => Promise<void> {
    let held = true;
    clearTimeout(this.idle);
    if (this.users++ === 0) this.link.connect().catch(() => {});
    return async () => {
      if (!held) return;
      held = false;
      if (--this.users > 0) return;
      await within(CLOSE_GRACE, Promise.allSettled(this.pending), 'Closing').catch(() => {});
      if (this.users === 0) this.link.disconnect();
    };
  }

  run<T>(command: (client: Client) => T | Promise<T>): Promise<T> {
    if (this.pending.size >= MAX_PENDING) {
      return Promise.reject(new Error(`Redis: ${MAX_PENDING} commands are waiting for an answer`));
    }
    if (this.users === 0) {
      clearTimeout(this.idle);
      this.idle = backgroundTimeout(() => this.link.disconnect(), IDLE_TIMEOUT);
    }
    return new Promise<T>((resolve, reject) => {
      let late = false;
      let used: Client | undefined;
      // The socket does not keep the process alive. The alarm does, while an answer is due.
      const alarm = processScheduler.alarm({
        onAlarm: () => {
          late = true;
          reject(new Error(`Redis: no answer in ${COMMAND_TIMEOUT} ms`));
          this.link.stalled();
        },
      });
      const work: Promise<void> = this.link
        .connect()
        .then((client) => (late ? undefined : command((used = client))) as T)
        .then(resolve, (thrown) => {
          reject(this.loggable(thrown));
          if (used) this.link.failed(used, asError(thrown));
        })
        .finally(() => {
          alarm.clear();
          this.pending.delete(work);
        });
      this.pending.add(work);
      alarm.set(now() + COMMAND_TIMEOUT);
    });
  }

  /** A script takes one key, so that it works on a Cluster. Its source is sent only to a server that lacks it. */
  evaluate(script: Script, key: string, ...args: (string | number)[]): Promise<unknown> {
    const sha = (script.sha ??= createHash('sha1').update(script.source).digest('hex'));
    return this.run((client) =>
      client.evalsha(sha, 1, key, ...args).catch((thrown) => {
        if (!asError(thrown).message.startsWith('NOSCRIPT')) throw thrown;
        return client.eval(script.source, 1, key, ...args);
      }),
    );
  }

  /** It has no `cause`, which would hold the command's arguments. */
  private loggable(thrown: unknown): Error {
    const error: NodeJS.ErrnoException = asError(thrown);
    const { code } = error;
    const text = failureText(error, this.link.secrets);
    return Object.assign(new Error(`Redis: ${text}`), code && { code });
  }
}
