// What every broker's driver offers. The gateway and `createBrokerService` know brokers only through this.
import type { CancelSignal } from '../core/time/cancellation.js';

/** `request` waits for an answer, `queue` stores a job, and `events` publishes to whoever listens. */
export type BrokerMode = 'request' | 'queue' | 'events';

/** Where messages go. */
export interface Destination {
  /** The subject prefix, queue, exchange or stream. */
  name: string;
  mode: BrokerMode;
  /** With `nestjs`, the body is in Nest's envelope already, and the driver uses Nest's subjects, queue or channels. */
  envelope: 'raw' | 'nestjs';
}

export interface Message {
  /** Letters, digits, `_` and `-`, and never only digits. A job with an id that the broker knows is not stored again. */
  id: string;
  /** The operation or event. It has been checked, except that under `nestjs` it is the pattern from the options. */
  name: string;
  /** Names are in lower case, and values are printable text. A driver carries them where its format has room. */
  headers: Record<string, string>;
  body: Buffer;
}

/** One message from a worker. A driver fills in `status` from its broker's own convention, and otherwise with 200. */
export interface WorkerReply {
  kind: 'result' | 'progress';
  status: number;
  headers: Record<string, string>;
  body: Buffer;
}

/** Runs one call or job, and gives its result. */
export type Handle = (delivery: Delivery) => Promise<WorkerReply>;

export interface SendOptions {
  /** On an abort the promise rejects at once, and a message that still waits is withdrawn where the broker can. */
  signal: CancelSignal;
  /** Milliseconds for which the sender will wait. */
  timeout: number;
  /** Called just before the message may leave. From then on, only a `BrokerError` can say that it was not sent. */
  onSending?(): void;
}

export interface CallOptions extends SendOptions {
  /** Gets each reply, and returns true for the last. */
  onReply(reply: WorkerReply): boolean;
}

export interface JobStatus {
  state: 'waiting' | 'active' | 'completed' | 'failed';
  progress: unknown;
  result: unknown;
}

/** A figure that the broker cannot give is `undefined`. */
export interface Load {
  workers: number | undefined;
  depth: number | undefined;
}

/** A call or job in a worker's hands. */
export interface Delivery extends Message {
  /** 1 the first time. */
  attempt: number;
  /** Aborts when the caller has given up, if the broker tells. */
  signal: AbortSignal;
  /** The value is JSON. It is dropped where nobody can get it. */
  progress(value: Buffer): void;
}

export interface ConsumerOptions {
  /** Names the instances that share the work. */
  service: string;
  /** The driver takes no more than this many at a time from the broker. */
  concurrency: number;
  /** A job or durable event that fails this often is set aside, never dropped. */
  attempts: number;
}

export interface SubscribeOptions {
  /** Instances of one `group` share the events. Without it, this subscriber gets them all. */
  group?: ConsumerOptions & { durable: boolean };
  /** Starts after the event with this `position`, where the broker keeps history. */
  after?: string;
  /**
   * Events may have been missed, as while the connection was down. Only a subscription for HTTP clients has this. They
   * need a quick answer, so it rejects while the broker is down. One without it waits for a broker that starts late.
   */
  onGap?(): void;
}

export interface BrokerEvent extends Message {
  /** Its place in the broker's history, if there is one. It is safe as the id of a server-sent event. */
  position: string | undefined;
}

/** It outlasts a lost connection: the driver sets it up again. */
export interface Subscription {
  /** The broker keeps no history of these events, so it began at the present whatever `after` said. */
  readonly noHistory?: boolean;
  /** Takes nothing new, and resolves when what it had taken is done. */
  close(): Promise<void>;
}

/**
 * A connection to one broker. It connects on first use and again after a loss, by itself. While the broker is down,
 * frozen or blocked, a send rejects quickly with a `BrokerError`, and is never kept for later. The driver never sends a
 * message twice. One message's fault never harms another's. While idle, it does not keep the process alive.
 */
export interface Broker {
  /** Whether a body must be JSON to go to this destination. */
  needsJson(destination: Destination): boolean;
  /** The largest body that the broker is known to take. A send may still reject with `too_large`. */
  readonly maxBodyBytes: number;

  call(destination: Destination, message: Message, options: CallOptions): Promise<void>;
  /** Resolves once the broker has stored the job, or taken the event. */
  send(destination: Destination, message: Message, options: SendOptions): Promise<void>;
  /** Only where results are stored. `undefined` for a job that is unknown or has expired. */
  jobStatus?(destination: Destination, id: string): Promise<JobStatus | undefined>;
  /** Rejects if the broker cannot take messages now. */
  inspect(destination: Destination): Promise<Load>;

  /**
   * Takes calls or jobs, and resolves once it is listening. `handle` does not reject. A job is done if its status is
   * below 400, is set aside at once for a 4xx, and is tried again for a 5xx. A call is never tried again.
   * `operations` lists those that have a handler now, for brokers that advertise them.
   */
  serve(
    destination: Destination,
    options: ConsumerOptions & { operations(): string[] },
    handle: Handle,
  ): Promise<Subscription>;
  /**
   * Resolves once it is listening. In `pattern`, `*` stands for one segment and a final `>` for one or more.
   * A rejection from `handle` has a durable event delivered again.
   */
  subscribe(
    destination: Destination,
    pattern: string,
    options: SubscribeOptions,
    handle: (event: BrokerEvent) => void | Promise<void>,
  ): Promise<Subscription>;

  close(): Promise<void>;
}

export interface BrokerSettings {
  /** It may hold credentials, which must reach no error, log or status. */
  url: string;
  connectTimeout: number;
  tls?: {
    ca?: string | Buffer | (string | Buffer)[];
    cert?: string | Buffer;
    key?: string | Buffer;
    servername?: string;
    rejectUnauthorized?: boolean;
  };
}

export type BrokerFailure =
  /** The broker is down, frozen, blocked or full, or refuses us. */
  | 'unavailable'
  /** Nobody listens, or no route leads to a queue. */
  | 'no_worker'
  | 'too_large';

export class BrokerError extends Error {
  override name = 'BrokerError';

  constructor(
    readonly kind: BrokerFailure,
    /** False only on proof that no worker can have got the message. */
    readonly sent: boolean,
    message: string,
  ) {
    super(message);
  }
}
