// Publishes, and keeps a message that could close a channel away from the others.
import { EventEmitter } from 'node:events';
import type { Channel, Message } from 'amqplib';
import type { SendOptions } from '../broker.js';
import { BLOCKED, ignore, notSent, tooLarge, unavailable } from './errors.js';
import { propertyBytes } from './format.js';
import { Lane, write, type Outgoing } from './lane.js';
import type { Link } from './link.js';
import { SoloLanes } from './solo.js';
import type { Topology } from './topology.js';

/** RabbitMQ 3's default. AMQP does not announce the real limit, so we learn it from the first refusal. */
const ASSUMED_LIMIT = 128 * 1024 * 1024;
/** No broker is expected to refuse a body of this size. */
const SAFE_BYTES = 16 * 1024;
const MAX_UNCONFIRMED = 10_000;
const MAX_ALLOWED_ROUTES = 10_000;

type Sending = Partial<Pick<SendOptions, 'signal' | 'onSending'>>;

/** `returned` and `interrupted` tell of the messages that went without a confirm. */
export class Publisher extends EventEmitter<{ returned: [Message]; interrupted: [why: string] }> {
  maxBodyBytes = ASSUMED_LIMIT;
  /** The largest body that the broker has taken on this connection. */
  #provenBytes = SAFE_BYTES;
  #trials: Promise<unknown> = Promise.resolve();
  #unconfirmed = 0;
  /** By exchange, as one that is deleted closes the channel. */
  readonly #lanes = new Map<string, Promise<Lane>>();
  readonly #open = new Set<Lane>();
  /** Exchanges and event names that the broker has taken. A topic permission may forbid any other. */
  readonly #allowed = new Set<string>();
  readonly #firsts = new Map<string, Promise<void>>();
  readonly #solo = new Map<string, SoloLanes>();
  #plain: Channel | undefined;
  #plainOpening = false;
  #congested = false;

  constructor(
    private readonly link: Link,
    private readonly topology: Topology,
  ) {
    super();
    link.on('lost', () => {
      this.#allowed.clear();
      this.maxBodyBytes = ASSUMED_LIMIT;
      this.#provenBytes = SAFE_BYTES;
    });
    link.on('blocked', () => {
      for (const lane of this.#open) lane.abandon(BLOCKED);
      this.emit('interrupted', BLOCKED);
    });
  }

  async ready(): Promise<void> {
    await this.link.connect();
    if (this.link.blocked) throw unavailable(BLOCKED);
  }

  /** Sends to a queue at once and without a confirm. False if the message has to go by `publish`. */
  tryWrite(message: Outgoing, sending: Sending = {}): boolean {
    if (!this.#plain) this.#openPlain();
    if (!this.#plain || this.#congested || message.body.length > this.#provenBytes) return false;
    this.#admit(message, sending);
    this.#congested = !write(this.#plain, message);
    return true;
  }

  /** Resolves on the broker's confirm. */
  async publish(message: Outgoing, sending: Sending = {}): Promise<void> {
    if (this.link.blocked) throw unavailable(BLOCKED);
    if (message.body.length > this.maxBodyBytes) throw tooLarge();
    if (this.#unconfirmed >= MAX_UNCONFIRMED) throw unavailable('has too many messages to confirm');
    this.#unconfirmed++;
    this.link.hold();
    try {
      if (message.body.length > this.#provenBytes && (await this.#trial(message, sending))) return;
      if (message.exchange && (await this.#sendIfNew(message, sending))) return;
      const lane = await this.#lane(message.exchange);
      this.#admit(message, sending);
      await lane.publish(message);
    } finally {
      this.#unconfirmed--;
      this.link.release();
    }
  }

  /** Closing a connection can overtake what its channels still buffer, such as a worker's last reply. */
  async flush(): Promise<void> {
    const plain = this.#plain;
    if (!plain || this.link.blocked) return;
    await this.link.during(() => this.link.unlessBlocked(plain.close())).catch(ignore);
  }

  #admit(message: Outgoing, sending: Sending): void {
    sending.signal?.throwIfAborted();
    if (this.link.blocked) throw unavailable(BLOCKED);
    if (propertyBytes(message.properties) > (this.link.connection?.frameMax ?? Infinity)) throw tooLarge();
    sending.onSending?.();
  }

  /** Sends a body of an untried size on a channel of its own. False if an earlier trial has settled that size. */
  #trial(message: Outgoing, sending: Sending): Promise<boolean> {
    const trial = this.#trials.then(async () => {
      const { length } = message.body;
      if (length <= this.#provenBytes) return false;
      if (length > this.maxBodyBytes) throw tooLarge();
      const lane = await this.#openLane(message.exchange);
      try {
        this.#admit(message, sending);
        await lane.publish(message);
        this.#provenBytes = length;
        return true;
      } finally {
        this.maxBodyBytes = lane.sizeLimit ?? this.maxBodyBytes;
        this.#provenBytes = lane.sizeLimit ?? this.#provenBytes;
        void lane.close();
      }
    });
    this.#trials = trial.catch(ignore);
    return trial;
  }

  /** Sends an event of an untried name alone. False if the name is known to be allowed. */
  async #sendIfNew(message: Outgoing, sending: Sending): Promise<boolean> {
    const { exchange, key } = message;
    const route = `${exchange} ${key}`;
    // Events of one name keep their order.
    const earlier = this.#firsts.get(route);
    if (earlier) await earlier;
    if (this.#allowed.has(route)) return false;
    let solo = this.#solo.get(exchange);
    if (!solo) this.#solo.set(exchange, (solo = new SoloLanes(() => this.#openLane(exchange))));
    const sent = solo.use(async (lane) => {
      this.#admit(message, sending);
      await lane.publish(message);
      if (this.#allowed.size >= MAX_ALLOWED_ROUTES) this.#allowed.clear();
      this.#allowed.add(route);
    });
    this.#firsts.set(
      route,
      sent.catch(ignore).then(() => void this.#firsts.delete(route)),
    );
    await sent;
    return true;
  }

  #lane(exchange: string): Promise<Lane> {
    let lane = this.#lanes.get(exchange);
    if (!lane) {
      const forget = () => {
        this.#lanes.delete(exchange);
        // The permissions may have changed.
        this.#allowed.clear();
      };
      this.#lanes.set(exchange, (lane = this.#openLane(exchange)));
      lane.then(({ channel }) => channel.once('close', forget), forget);
    }
    return lane;
  }

  async #openLane(exchange: string): Promise<Lane> {
    try {
      if (exchange) await this.topology.ensureExchange(exchange);
      const lane = new Lane(
        await this.link.unlessBlocked(this.link.confirmChannel(), (late) => late.close()),
      );
      this.#open.add(lane);
      lane.channel.once('close', () => this.#open.delete(lane));
      return lane;
    } catch (error) {
      throw notSent(error);
    }
  }

  #openPlain(): void {
    if (this.#plainOpening) return;
    this.#plainOpening = true;
    this.link
      .channel()
      .then((channel) => {
        this.#plain = channel;
        this.#congested = false;
        channel.on('drain', () => (this.#congested = false));
        channel.on('return', (message: Message) => this.emit('returned', message));
        channel.once('close', () => {
          this.#plain = undefined;
          this.emit('interrupted', 'was lost during the call');
        });
      })
      .catch(ignore)
      .finally(() => (this.#plainOpening = false));
  }
}
