// The service's side of a broker: handlers for calls, jobs and events.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { check } from '../../core/options/check.js';
import { block, milliseconds } from '../../core/options/fields.js';
import { MAX_DELAY } from '../../core/time/alarm.js';
import type { Broker, Delivery, Destination } from '../broker.js';
import type { Message, Subscription, WorkerReply } from '../broker.js';
import { openBroker, type BrokerScheme } from '../drivers.js';
import { isOperation, isPattern, MAX_OPERATION_LENGTH } from '../names.js';
import { Header, WIRE_VERSION } from '../wire.js';
import { Forwarder } from './forward.js';
import { Handling, type BrokerMessage, type Publish } from './message.js';
import { listenOptions, schemeOf, serviceOptions } from './options.js';
import type { BrokerListenOptions, BrokerServiceOptions, ServiceSettings } from './options.js';
import { checkVersion, decode, encode, failureReply, Refusal, replyWith } from './payload.js';
import type { BrokerHandler, BrokerService } from './types.js';

/** Stored jobs arrive with the first `handle`. For this long, one waits for a later `handle` to name its operation. */
const STARTING_TIME = 2000;
const STARTING_POLL = 20;
/** How long `close` waits for a subscription that has not begun, as while the broker is away. */
const JOINING_TIME = 1000;

const closeOptions = block({ timeout: milliseconds(0).default(30_000) });

export async function createBrokerService(options: BrokerServiceOptions): Promise<BrokerService> {
  const settings = check(serviceOptions, options, 'broker service options');
  const { url, connectTimeout, tls } = settings;
  const broker = openBroker(schemeOf(url) as BrokerScheme, { url, connectTimeout, tls });
  const service = new Service(settings, broker);
  if (settings.forwardTo) {
    await service.serve().catch(async (error: unknown) => {
      await service.close();
      throw error;
    });
  }
  return {
    handle: (operation, handler) => service.handle(operation, handler as BrokerHandler),
    emit: (event, data) => service.publish(event, data, {}),
    on: (pattern: string, handler: BrokerHandler<never>, listen?: BrokerListenOptions) =>
      service.on(pattern, handler as BrokerHandler, listen),
    close: (closing) => service.close(closing),
  };
}

class Service {
  private readonly handlers = new Map<string, BrokerHandler>();
  private readonly sharedPatterns = new Set<string>();
  private readonly errorListeners: BrokerHandler[] = [];
  private readonly subscriptions = new Set<Promise<Subscription>>();
  private readonly running = new Set<Handling>();
  private readonly publishing = new Set<Promise<void>>();
  private readonly forwarder: Forwarder | undefined;
  private readonly events: Destination;
  private serving: Promise<void> | undefined;
  private lastHandleAt = 0;
  private keepAlive: NodeJS.Timeout | undefined;
  private closing: Promise<void> | undefined;
  private closed = false;

  constructor(
    private readonly settings: ServiceSettings,
    private readonly broker: Broker,
  ) {
    const { forwardTo, forwardTimeout, events } = settings;
    this.forwarder = forwardTo ? new Forwarder(forwardTo, forwardTimeout) : undefined;
    this.events = { name: events, mode: 'events', envelope: 'raw' };
  }

  async handle(operation: string, handler: BrokerHandler): Promise<void> {
    checkName('An operation', operation, isOperation);
    this.checkHandler(handler);
    if (this.handlers.has(operation)) throw new Error(`The operation "${operation}" has a handler already`);
    this.handlers.set(operation, handler);
    try {
      await this.serve();
    } catch (error) {
      this.handlers.delete(operation);
      throw error;
    }
  }

  serve(): Promise<void> {
    const { name, mode, concurrency, attempts } = this.settings;
    const operations = (): string[] => [...this.handlers.keys()];
    this.lastHandleAt = performance.now();
    return (this.serving ??= this.listen(
      this.broker.serve(
        { name, mode, envelope: 'raw' },
        { service: name, concurrency, attempts, operations },
        (delivery) => this.answer(delivery),
      ),
    ).catch((error: unknown) => {
      this.serving = undefined;
      throw error;
    }));
  }

  async on(pattern: string, handler: BrokerHandler, options: BrokerListenOptions = {}): Promise<void> {
    checkName('A pattern, apart from "*" and a final ">",', pattern, isPattern);
    this.checkHandler(handler);
    if (pattern === 'error') return void this.errorListeners.push(handler);
    const { everyInstance, durable } = check(listenOptions, options, 'options of "on"');
    const { name: service, concurrency, attempts } = this.settings;
    const hear = (event: Message) => this.hear(event, handler, durable);
    if (everyInstance) return this.listen(this.broker.subscribe(this.events, pattern, {}, hear));
    // A second handler would join the same group, and each would get half of the events.
    if (this.sharedPatterns.has(pattern)) throw new Error(`The pattern "${pattern}" has a handler already`);
    this.sharedPatterns.add(pattern);
    try {
      const group = { service, concurrency, attempts, durable };
      await this.listen(this.broker.subscribe(this.events, pattern, { group }, hear));
    } catch (error) {
      this.sharedPatterns.delete(pattern);
      throw error;
    }
  }

  readonly publish: Publish = async (name, data, chain) => {
    checkName("An event's name", name, isOperation);
    if (name === 'error') throw new TypeError('The name "error" is kept for failures. Try "orders.error"');
    if (this.closed) throw new Error('The service is closed');
    const id = randomUUID();
    const { headers, body } = encode(data);
    const own = { [Header.version]: WIRE_VERSION, [Header.id]: id, [Header.correlationId]: id };
    const timeout = this.settings.connectTimeout;
    const late = new AbortController();
    const timer = setTimeout(
      () => late.abort(new Error('The broker did not take the event in time')),
      timeout,
    );
    const message = { id, name, headers: { ...headers, ...own, ...chain }, body };
    const sending = this.broker.send(this.events, message, { signal: late.signal, timeout });
    this.publishing.add(sending);
    try {
      await sending;
    } finally {
      clearTimeout(timer);
      this.publishing.delete(sending);
    }
  };

  async close(options: unknown = {}): Promise<void> {
    const { timeout } = check(closeOptions, options, 'options of "close"');
    await (this.closing ??= this.drain(timeout));
  }

  private async drain(timeout: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const ends = [...this.subscriptions].map(async (subscription) => {
      const listening = await Promise.race([subscription, sleep(JOINING_TIME, undefined, { ref: false })]);
      await listening?.close();
    });
    await Promise.race([
      Promise.allSettled(ends).then(() => Promise.allSettled(this.publishing)),
      new Promise((resolve) => (timer = setTimeout(resolve, timeout))),
    ]);
    clearTimeout(timer);
    clearInterval(this.keepAlive);
    this.closed = true;
    for (const message of this.running)
      message.abort(new DOMException('The service is closed', 'AbortError'));
    this.forwarder?.close();
    await this.broker.close();
  }

  /** Drivers do not keep the process alive, but a service that listens should, as a server does. */
  private async listen(subscription: Promise<Subscription>): Promise<void> {
    this.subscriptions.add(subscription);
    this.keepAlive ??= setInterval(() => {}, MAX_DELAY);
    try {
      await subscription;
    } catch (error) {
      this.subscriptions.delete(subscription);
      if (this.subscriptions.size === 0) {
        clearInterval(this.keepAlive);
        this.keepAlive = undefined;
      }
      throw error;
    }
  }

  private async answer(delivery: Delivery): Promise<WorkerReply> {
    const isJob = this.settings.mode === 'queue';
    const deadline = (!isJob && Number(delivery.headers[Header.deadline])) || Infinity;
    const message = new Handling(delivery, deadline, this.publish);
    this.running.add(message);
    try {
      checkVersion(delivery);
      if (deadline <= Date.now()) throw new Refusal(504, 'timeout', 'The call arrived after its deadline');
      const reply = await this.run(delivery, message, isJob);
      if (isJob || reply.body.length <= this.broker.maxBodyBytes) return reply;
      throw new Error(`The result is over the broker's ${this.broker.maxBodyBytes} bytes`);
    } catch (error) {
      const reply = failureReply(error);
      // A call's 4xx is an answer, and its caller has it. Nobody else would hear of a job's.
      if ((isJob || reply.status >= 500) && !message.isAbort(error)) this.report(error, message);
      return reply;
    } finally {
      message.end();
      this.running.delete(message);
    }
  }

  private async run(delivery: Delivery, message: BrokerMessage, isJob: boolean): Promise<WorkerReply> {
    const { name } = delivery;
    if (!isOperation(name)) throw new Refusal(400, 'bad_request', 'The name of the operation is not valid');
    while (isJob && !this.handlers.has(name) && this.isStarting()) await sleep(STARTING_POLL);
    const handler = this.handlers.get(name);
    if (handler) return replyWith(200, await handler(decode(delivery), message));
    if (this.forwarder) return this.forwarder.forward(message, this.broker.maxBodyBytes);
    // A job is tried again: during a release, another instance may know the operation.
    throw new Refusal(isJob ? 501 : 404, 'unknown_operation', `The service has no operation "${name}"`);
  }

  private isStarting(): boolean {
    return !this.closing && performance.now() - this.lastHandleAt < STARTING_TIME;
  }

  private async hear(event: Message, handler: BrokerHandler, durable: boolean): Promise<void> {
    const message = new Handling(event, Infinity, this.publish);
    this.running.add(message);
    try {
      checkVersion(event);
      await handler(decode(event), message);
    } catch (error) {
      if (!message.isAbort(error)) this.report(error, message);
      if (durable) throw error;
    } finally {
      message.end();
      this.running.delete(message);
    }
  }

  private report(error: unknown, message: BrokerMessage): void {
    const print = (cause: unknown): void => {
      console.error(
        '%s',
        `The service "${this.settings.name}" failed on ${JSON.stringify(message.name)}:`,
        cause,
      );
    };
    if (this.errorListeners.length === 0) print(error);
    for (const listener of this.errorListeners) {
      new Promise((resolve) => resolve(listener(error, message))).catch(print);
    }
  }

  private checkHandler(handler: unknown): void {
    if (typeof handler !== 'function') throw new TypeError('The handler must be a function');
    if (this.closing) throw new Error('The service is closed');
  }
}

function checkName(what: string, name: unknown, isValid: (name: string) => boolean): void {
  if (typeof name === 'string' && isValid(name)) return;
  throw new TypeError(
    `${what} must be at most ${MAX_OPERATION_LENGTH} letters, digits, "_" and "-", with dots between the parts`,
  );
}
