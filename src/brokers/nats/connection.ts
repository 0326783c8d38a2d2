// One live connection: publishing, matching replies to requests, and noticing that the server has stopped.
import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { BrokerError } from '../broker.js';
import type { Client } from './client.js';
import { type Outgoing, unavailable } from './format.js';
import type { CancelSignal } from '../../core/time/cancellation.js';

const TICK_MS = 250;
/** Silent ticks before a ping, and before the server counts as frozen. Ticks don't pass while this process is busy. */
const PING_AFTER = 1;
const FROZEN_AFTER = 7;
const MAX_WAITING = 65_536;
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;

/** The client has no public way to let the process exit. */
interface Internals {
  protocol: { transport: { socket: Socket }; heartbeats: { cancel(): void } };
}

interface Waiting {
  subject: string;
  reply(message: Msg): void;
  fail(error: unknown): void;
}

export class Connection {
  readonly socket: Socket;
  /** Resolves when the connection has ended, for whatever reason. */
  readonly ended: Promise<void>;
  private readonly inbox: string;
  private readonly waiting = new Map<string, Waiting>();
  private sequence = 0;
  private inboxRefused = false;

  constructor(
    readonly client: Client,
    readonly nats: NatsConnection,
  ) {
    const { protocol } = nats as unknown as Internals;
    protocol.heartbeats.cancel();
    this.socket = protocol.transport.socket;
    this.inbox = `${client.core.createInbox()}.`;
    nats.subscribe(`${this.inbox}*`, {
      callback: (error, message) => {
        if (!error) return this.waiting.get(message.subject)?.reply(message);
        this.inboxRefused = true;
      },
    });
    const watchdog = this.watch();
    void this.followRefusals();
    this.ended = nats.closed().then(() => {
      clearInterval(watchdog);
      for (const each of this.waiting.values())
        each.fail(unavailable('The connection to NATS was lost', true));
    });
  }

  get alive(): boolean {
    return !this.socket.destroyed && !this.nats.isClosed();
  }

  /** Throws only if nothing has left. */
  publish({ subject, headers, body }: Outgoing, reply?: string): void {
    if (!this.alive) throw unavailable('The connection to NATS was lost');
    if (this.socket.writableLength > MAX_UNSENT_BYTES) throw unavailable('NATS is not keeping up');
    try {
      this.nats.publish(subject, body, { reply, headers: headers && this.encode(headers) });
    } catch (error) {
      if (/max_payload/.test((error as Error).message))
        throw new BrokerError('too_large', false, 'The message is larger than NATS takes');
      throw unavailable('The NATS client refused the message');
    }
  }

  /** For a message whose loss is made up for by a time-out or a repeat. */
  tryPublish(message: Outgoing, reply?: string): void {
    try {
      this.publish(message, reply);
    } catch {
      // The connection is lost or full.
    }
  }

  /** Publishes, and hands replies to `onReply` until it returns true. */
  request(message: Outgoing, signal: CancelSignal, onReply: (reply: Msg) => boolean): Promise<void> {
    if (this.inboxRefused) return Promise.reject(unavailable('NATS does not let us subscribe to _INBOX.>'));
    return this.track(message.subject, signal, onReply, (inbox) => this.publish(message, inbox));
  }

  /** Publishes, and resolves once the server has read the message without refusing it. */
  announce(message: Outgoing, signal: CancelSignal): Promise<void> {
    return this.track(
      message.subject,
      signal,
      () => false,
      (_inbox, done) => {
        this.publish(message);
        // A refusal comes before the pong, but reaches us a few microtasks later. A loss is reported through `ended`.
        this.nats
          .flush()
          .then(() => nextTurn())
          .then(done, () => {});
      },
    );
  }

  /** Resolves once the server has the subscription. */
  async listen(
    subject: string,
    queue: string | undefined,
    onMessage: (message: Msg) => void,
  ): Promise<Subscription> {
    const subscription = this.nats.subscribe(subject, {
      queue,
      callback: (error, message) => void (error ?? onMessage(message)),
    });
    await this.flush();
    if (subscription.isClosed()) throw unavailable(`NATS does not let us subscribe to ${subject}`);
    return subscription;
  }

  /** Ends a subscription after the messages that are already on their way. */
  async drain(subscription: Subscription): Promise<void> {
    await this.whileAlive(subscription.drain()).catch(() => {});
  }

  flush(): Promise<void> {
    return this.whileAlive(this.nats.flush());
  }

  /** The client leaves some promises pending when the connection ends. */
  whileAlive<Value>(work: Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      const key = String(this.sequence++);
      if (!this.alive) reject(unavailable('The connection to NATS was lost'));
      this.waiting.set(key, {
        subject: '',
        reply() {},
        fail: () => reject(unavailable('The connection to NATS was lost')),
      });
      void work.then(resolve, reject).finally(() => this.waiting.delete(key));
    });
  }

  async close(): Promise<void> {
    await this.flush().catch(() => {});
    this.socket.destroy();
    await this.ended;
  }

  private track(
    subject: string,
    signal: CancelSignal,
    onReply: (reply: Msg) => boolean,
    send: (inbox: string, done: () => void) => void,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      if (this.waiting.size >= MAX_WAITING) throw unavailable('Too many messages are waiting for NATS');
      const inbox = this.inbox + (this.sequence++).toString(36);
      const forget = () => {
        this.waiting.delete(inbox);
        signal.removeEventListener('abort', abort);
      };
      const done = () => {
        forget();
        resolve();
      };
      const fail = (error: unknown) => {
        forget();
        reject(error instanceof Error ? error : new Error(String(error)));
      };
      const abort = () => fail(signal.reason);
      const reply = (message: Msg) => {
        // An exception here would stop the client from reading the connection.
        try {
          if (message.data.length === 0 && message.headers?.code === 503)
            fail(new BrokerError('no_worker', false, `Nobody listens on ${subject}`));
          else if (onReply(message)) done();
        } catch (error) {
          fail(error);
        }
      };
      send(inbox, done);
      this.waiting.set(inbox, { subject, reply, fail });
      signal.addEventListener('abort', abort);
    });
  }

  /** `fromRecord` is several times quicker than `set`, but checks nothing. */
  private encode(headers: Record<string, string>) {
    for (const name in headers)
      if (!/^[!-9;-~]+$/.test(name) || /[\r\n]/.test(headers[name]!)) throw new Error('Invalid header');
    return this.client.core.MsgHdrsImpl.fromRecord(headers as unknown as Record<string, string[]>);
  }

  private watch(): NodeJS.Timeout {
    let [read, silent] = [0, 0];
    return setInterval(() => {
      silent = this.socket.bytesRead === read ? silent + 1 : 0;
      read = this.socket.bytesRead;
      if (silent === PING_AFTER) this.nats.flush().catch(() => {});
      if (silent >= FROZEN_AFTER) this.socket.destroy();
    }, TICK_MS).unref();
  }

  private async followRefusals(): Promise<void> {
    for await (const status of this.nats.status()) {
      if (status.type !== 'error' || !(status.error instanceof this.client.core.PermissionViolationError))
        continue;
      const { operation, subject } = status.error;
      if (operation !== 'publish') continue;
      // One refusal comes for each message. Older ones may have got through before the permissions changed.
      const refused = [...this.waiting.values()].findLast((each) => each.subject === subject);
      refused?.fail(unavailable(`NATS does not let us publish to ${subject}`));
    }
  }
}
