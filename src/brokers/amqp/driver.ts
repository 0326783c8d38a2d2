// The driver for RabbitMQ (AMQP 0-9-1).
import type { Broker, BrokerSettings, Destination, Subscription } from '../broker.js';
import { loadPeer } from '../peer.js';
import { Attendance } from './attendance.js';
import { Caller } from './caller.js';
import { Consumer, type ConsumerPlan } from './consumer.js';
import type { Client } from './dial.js';
import { takeEvents } from './events.js';
import { writeMessage } from './format.js';
import { Link } from './link.js';
import { Publisher } from './publisher.js';
import { Retries } from './retries.js';
import { Topology } from './topology.js';
import { takeCalls, takeJobs } from './worker.js';

/** NestJS takes its events from the same queue as its calls. */
const isExchange = ({ mode, envelope }: Destination) => mode === 'events' && envelope === 'raw';

export function open(settings: BrokerSettings): Broker {
  const client = loadPeer(() => require('amqplib') as Client, 'amqplib');
  // In an alarm the broker stops reading from a connection that publishes. Acknowledgements, which free
  // its memory, need another.
  const outbound = new Link(client, settings, 'publisher');
  const inbound = new Link(client, settings, 'consumer');
  const topology = new Topology(inbound);
  const publisher = new Publisher(outbound, topology);
  const attendance = new Attendance(topology);
  const caller = new Caller(inbound, outbound, publisher, attendance);
  const retries = new Retries(publisher, topology);
  const consumers = new Set<Consumer>();

  async function listen(name: string, plan: ConsumerPlan, patient = true): Promise<Subscription> {
    const consumer = new Consumer(inbound, plan);
    consumers.add(consumer);
    const close = async () => {
      await consumer.close();
      consumers.delete(consumer);
      attendance.forget(name);
    };
    try {
      await consumer.start(patient);
    } catch (error) {
      consumers.delete(consumer);
      throw error;
    }
    return { close };
  }

  return {
    needsJson: ({ envelope }) => envelope === 'nestjs',

    get maxBodyBytes() {
      return publisher.maxBodyBytes;
    },

    call: ({ name }, message, options) => caller.call(name, message, options),

    send(destination, message, options) {
      const properties = writeMessage(message);
      properties.persistent = true;
      properties.mandatory = !isExchange(destination);
      const [exchange, key] = isExchange(destination)
        ? [destination.name, message.name]
        : ['', destination.name];
      const { signal } = options;
      return new Promise((resolve, reject) => {
        signal.throwIfAborted();
        const abort = () => reject(signal.reason!);
        signal.addEventListener('abort', abort);
        publisher
          .publish({ exchange, key, body: message.body, properties }, options)
          .then(resolve, reject)
          .finally(() => signal.removeEventListener('abort', abort));
      });
    },

    async inspect(destination) {
      const look = isExchange(destination)
        ? topology.ensureExchange(destination.name).then(() => ({ workers: undefined, depth: undefined }))
        : topology.load(destination.name);
      const [load] = await Promise.all([look, publisher.ready()]);
      return load ?? { workers: 0, depth: 0 };
    },

    serve({ name, mode }, { concurrency, attempts }, handle) {
      return listen(name, {
        concurrency,
        prepare: () => topology.ensureQueue(name).then(() => name),
        handle: mode === 'request' ? takeCalls(publisher, handle) : takeJobs(retries, name, attempts, handle),
      });
    },

    // A service waits for the broker. The gateway, which asks to hear of gaps, has a client to answer.
    subscribe: ({ name }, pattern, options, handle) =>
      listen(
        name,
        takeEvents(topology, retries, { ...options, exchange: name, pattern, handle }),
        !options.onGap,
      ).then((subscription) => ({ noHistory: true, close: () => subscription.close() })),

    async close() {
      for (const consumer of consumers) consumer.abandon();
      await publisher.flush();
      await Promise.all([outbound.close(), inbound.close()]);
    },
  };
}
