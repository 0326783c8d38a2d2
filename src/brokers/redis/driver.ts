// Redis as a broker: BullMQ queues for calls and jobs, a stream for events, and channels for NestJS.
import { setMaxListeners } from 'node:events';
import { abortable } from '../../core/time/cancellation.js';
import { BACKGROUND } from '../../core/time/context.js';
import {
  type Broker,
  BrokerError,
  type BrokerEvent,
  type BrokerSettings,
  type CallOptions,
  type ConsumerOptions,
  type Destination,
  type Handle,
  type JobStatus,
  type Load,
  type Message,
  type SendOptions,
  type SubscribeOptions,
  type Subscription,
} from '../broker.js';
import { isOperation, matches } from '../names.js';
import { Calls } from './calls.js';
import { Server, unavailable } from './client.js';
import { Link } from './link.js';
import { Follower } from './follow.js';
import { eventFields, MAX_STREAM_LENGTH, queueKey } from './format.js';
import { GroupMember } from './group.js';
import { NestChannels, nestReader } from './nest.js';
import { JobQueue } from './queue.js';
import { serve } from './serve.js';
import { keepReading } from './subscription.js';

/** Each has a connection of its own. */
const MAX_SUBSCRIPTIONS = 1000;

export const open = (settings: BrokerSettings): Broker => new RedisBroker(new Server(settings));

class RedisBroker implements Broker {
  /** Redis takes far more, but cuts off a subscriber that is 8 MiB behind for a minute. */
  readonly maxBodyBytes = 8 * 1024 * 1024;
  private readonly link: Link;
  private readonly nest: NestChannels;
  private readonly queues = new Map<string, { queue: JobQueue; calls: Calls }>();
  private readonly closing = new AbortController();
  private subscriptions = 0;

  constructor(private readonly server: Server) {
    this.link = new Link(server);
    this.nest = new NestChannels(server, this.link);
    setMaxListeners(0, this.closing.signal);
  }

  needsJson({ mode, envelope }: Destination): boolean {
    return mode !== 'events' || envelope === 'nestjs';
  }

  async call({ name, envelope }: Destination, message: Message, options: CallOptions): Promise<void> {
    this.checkSize(message);
    await (envelope === 'nestjs' ? this.nest : this.queueOf(name).calls).call(message, options);
  }

  async send(destination: Destination, message: Message, options: SendOptions): Promise<void> {
    this.checkSize(message);
    await abortable(this.store(destination, message, options), options.signal);
  }

  async jobStatus({ name }: Destination, id: string): Promise<JobStatus | undefined> {
    return this.queueOf(name).queue.status(id);
  }

  async inspect({ name, mode, envelope }: Destination): Promise<Load> {
    const unknown = { workers: undefined, depth: undefined };
    if (envelope === 'nestjs') return this.link.run((client) => client.ping().then(() => unknown));
    // This stores nothing, yet a server that is full or read-only refuses it.
    const probe = mode === 'events' ? `${name}:probe` : queueKey(name, 'breakwater:probe');
    await this.link.run((client) => client.set(probe, '', 'XX'));
    return mode === 'events' ? unknown : this.queueOf(name).queue.load();
  }

  async serve(
    { name, envelope }: Destination,
    options: ConsumerOptions,
    handle: Handle,
  ): Promise<Subscription> {
    if (envelope === 'nestjs') throw new Error("A service on Redis cannot answer in NestJS's envelope");
    const { queue } = this.queueOf(name);
    return BACKGROUND.run(() => serve(this.server, queue, options, handle, this.closing.signal));
  }

  async subscribe(
    { name, envelope }: Destination,
    pattern: string,
    options: SubscribeOptions,
    handle: (event: BrokerEvent) => void | Promise<void>,
  ): Promise<Subscription> {
    if (this.subscriptions >= MAX_SUBSCRIPTIONS)
      throw unavailable(`${MAX_SUBSCRIPTIONS} subscriptions are open`);
    const [{ group }, { signal }] = [options, this.closing];
    const filtered = async (event: BrokerEvent): Promise<void> => {
      if (isOperation(event.name) && matches(pattern, event.name)) await handle(event);
    };
    let reader;
    if (envelope === 'nestjs') reader = nestReader(pattern, filtered, () => options.onGap?.());
    else if (group) reader = new GroupMember(name, pattern, group, this.link, filtered, signal);
    else reader = new Follower(name, options, filtered);

    this.subscriptions++;
    try {
      const subscription = await BACKGROUND.run(() =>
        keepReading(this.server, reader, signal, Boolean(group)),
      );
      let closed: Promise<void> | undefined;
      return {
        noHistory: envelope === 'nestjs',
        close: () => (closed ??= subscription.close().finally(() => this.subscriptions--)),
      };
    } catch (thrown) {
      this.subscriptions--;
      throw thrown;
    }
  }

  close(): Promise<void> {
    this.closing.abort();
    for (const { calls } of this.queues.values()) calls.close();
    this.nest.close();
    this.link.close();
    return Promise.resolve();
  }

  private async store(
    { name, mode, envelope }: Destination,
    message: Message,
    options: SendOptions,
  ): Promise<void> {
    if (envelope === 'nestjs') {
      if (mode === 'queue') throw unavailable("NestJS's channels cannot store a job");
      return this.nest.emit(message, options);
    }
    if (mode !== 'events') return this.queueOf(name).queue.add(message, options);
    await this.link.run(
      (client) => client.xadd(name, 'MAXLEN', '~', MAX_STREAM_LENGTH, '*', ...eventFields(message)),
      options,
    );
  }

  private checkSize({ body }: Message): void {
    if (body.length <= this.maxBodyBytes) return;
    throw new BrokerError('too_large', false, `A body on Redis may have ${this.maxBodyBytes} bytes`);
  }

  private queueOf(name: string): { queue: JobQueue; calls: Calls } {
    let found = this.queues.get(name);
    if (!found) {
      const queue = new JobQueue(name, this.server, this.link);
      this.queues.set(name, (found = { queue, calls: new Calls(queue, this.server) }));
    }
    return found;
  }
}
