// One connection, opened on demand and again after a loss, and dropped if the broker goes silent.
import { EventEmitter } from 'node:events';
import type { Channel, ConfirmChannel } from 'amqplib';
import type { BrokerError, BrokerSettings } from '../broker.js';
import { dial, type Client, type Connection } from './dial.js';
import { BLOCKED, ignore, notSent, unavailable } from './errors.js';

/** A refused connection is not tried again for this many milliseconds. */
const REDIAL_PAUSE = 50;
/** Silence is counted in ticks, so that a stall of our own process is not blamed on the broker. */
const SILENT_TICKS = 4;

export class Link extends EventEmitter<{ lost: []; blocked: [] }> {
  connection: Connection | undefined;
  /** The broker has stopped reading from us, as in a memory or disk alarm. */
  blocked = false;
  #dialing: Promise<Connection> | undefined;
  #failure: { error: BrokerError; until: number; silent: boolean } | undefined;
  #closed = false;
  #waiting = 0;
  #watchdog: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: Client,
    private readonly settings: BrokerSettings,
    private readonly role: string,
  ) {
    super();
    this.setMaxListeners(0);
  }

  /** Until `release`, an answer is due: the process stays alive, and silence counts as a fault. */
  hold(): void {
    if (this.#waiting++ === 0) this.#watchdog?.ref();
  }

  release(): void {
    if (--this.#waiting === 0) this.#watchdog?.unref();
  }

  async during<Result>(work: () => Promise<Result>): Promise<Result> {
    this.hold();
    try {
      return await work();
    } finally {
      this.release();
    }
  }

  async connect(): Promise<Connection> {
    if (this.#closed) throw unavailable('connection is closed');
    if (this.connection) return this.connection;
    const recent = this.#failure && performance.now() < this.#failure.until ? this.#failure : undefined;
    if (recent && !recent.silent) throw recent.error;
    this.#dialing ??= this.#dial().finally(() => (this.#dialing = undefined));
    if (!recent) return this.#dialing;
    // Nobody waits for a broker that was silent a moment ago.
    this.#dialing.catch(ignore);
    throw recent.error;
  }

  async channel(): Promise<Channel> {
    return (await (await this.connect()).model.createChannel()).on('error', ignore);
  }

  async confirmChannel(): Promise<ConfirmChannel> {
    return (await (await this.connect()).model.createConfirmChannel()).on('error', ignore);
  }

  /** A blocked connection answers nothing, so a step that needs an answer is given up. */
  unlessBlocked<Result>(step: Promise<Result>, undo?: (late: Result) => unknown): Promise<Result> {
    return new Promise((resolve, reject) => {
      const giveUp = () => {
        reject(unavailable(BLOCKED));
        step.then(undo).catch(ignore);
      };
      if (this.blocked) return giveUp();
      this.once('blocked', giveUp);
      step.then(resolve, reject).finally(() => this.off('blocked', giveUp));
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    const model = this.connection?.model;
    if (model) await this.during(() => model.close().catch(ignore));
  }

  async #dial(): Promise<Connection> {
    let connection: Connection;
    try {
      connection = await dial(this.client, this.settings, this.role);
    } catch (cause) {
      if (String(cause).includes('ETIMEDOUT')) throw this.#noteSilence();
      this.#failure = { error: notSent(cause), until: performance.now() + REDIAL_PAUSE, silent: false };
      throw this.#failure.error;
    }
    const { model, socket } = connection;
    if (this.#closed) {
      socket.destroy(unavailable('connection is closed'));
      throw unavailable('connection is closed');
    }
    model.on('blocked', () => {
      this.blocked = true;
      this.emit('blocked');
    });
    model.on('unblocked', () => (this.blocked = false));
    model.once('close', () => {
      clearInterval(this.#watchdog);
      this.connection = this.#watchdog = undefined;
      this.blocked = false;
      // What is still buffered must not leave later.
      socket.destroy();
      this.emit('lost');
    });
    this.#failure = undefined;
    this.#watch(connection);
    return (this.connection = connection);
  }

  #watch({ model, socket }: Connection): void {
    let [read, silent] = [socket.bytesRead, 0];
    this.#watchdog = setInterval(() => {
      const quiet = this.#waiting > 0 && !this.blocked && socket.bytesRead === read;
      silent = quiet ? silent + 1 : 0;
      read = socket.bytesRead;
      if (silent >= SILENT_TICKS) socket.destroy(this.#noteSilence());
      // AMQP has no ping. Opening a channel tells a slow worker from a frozen broker.
      else if (silent === 1) {
        model
          .createChannel()
          .then((channel) => channel.on('error', ignore).close())
          .catch(ignore);
      }
    }, this.settings.connectTimeout / SILENT_TICKS);
    if (this.#waiting === 0) this.#watchdog.unref();
  }

  #noteSilence(): BrokerError {
    const error = unavailable('does not answer');
    this.#failure = { error, until: performance.now() + this.settings.connectTimeout, silent: true };
    return error;
  }
}
