// The driver for `nats://` and `tls://`.
import type { Broker, BrokerSettings, Destination, Handle, Load, Subscription } from '../broker.js';
import { serveCalls } from './calls.js';
import { loadClient } from './client.js';
import { asBrokerError, Link } from './link.js';
import { consumeDurably } from './durable.js';
import { subscribe } from './events.js';
import { plainName } from './format.js';
import type { Connection } from './connection.js';
import { call, sendEvent, sendJob } from './send.js';
import { advertise, Census, type ServeOptions } from './services.js';
import { assertKeepsJobs, ensureStream, streamsUnder } from './streams.js';

export function open(settings: BrokerSettings): Broker {
  const link = new Link(loadClient(), settings);
  const census = new Census();

  async function inspect(connection: Connection, { name, mode, envelope }: Destination): Promise<Load> {
    const workers =
      mode === 'events' || envelope === 'nestjs' ? undefined : await census.workers(connection, name);
    await connection.flush();
    if (mode !== 'queue') return { workers, depth: undefined };
    const streams = await streamsUnder(connection, name, true);
    if (streams.length === 0) streams.push(await ensureStream(connection, 'jobs', name, `${name}.>`));
    streams.forEach(assertKeepsJobs);
    // Other streams keep what is done, so their size is no depth.
    const known = streams.every(({ config }) => config.retention === 'workqueue');
    return {
      workers,
      depth: known ? streams.reduce((sum, { state }) => sum + state.messages, 0) : undefined,
    };
  }

  return {
    needsJson: ({ envelope }) => envelope === 'nestjs',
    get maxBodyBytes() {
      return link.maxPayload;
    },
    call: (destination, message, options) =>
      link.use((connection) => call(connection, destination, message, options), options.signal),
    send(destination, message, options) {
      const send = destination.mode === 'queue' ? sendJob : sendEvent;
      return link.use((connection) => send(connection, destination, message, options), options.signal);
    },
    inspect: (destination) =>
      link
        .use((connection) => inspect(connection, destination))
        .catch((error: unknown) => Promise.reject(asBrokerError(error))),
    async serve(destination, options, handle) {
      if (destination.envelope === 'nestjs')
        throw new Error('A service on NATS cannot use the nestjs envelope');
      await link.reachable();
      const service = advertise(destination, options, handle);
      const work = await (destination.mode === 'queue'
        ? serveJobs(link, destination, options, service.handle)
        : serveCalls(link, destination, options.concurrency, service.handle));
      const discovery = await link.keep(service.attach).catch(async (error: unknown) => {
        await work.close();
        throw error;
      });
      return { close: async () => void (await Promise.all([discovery.close(), work.close()])) };
    },
    async subscribe(destination, pattern, options, handle) {
      if (!options.onGap) await link.reachable();
      return subscribe(link, destination, pattern, options, handle);
    },
    close: () => link.close(),
  };
}

function serveJobs(
  link: Link,
  destination: Destination,
  options: ServeOptions,
  handle: Handle,
): Promise<Subscription> {
  return consumeDurably(link, destination, {
    ...options,
    kind: 'jobs',
    consumer: `breakwater-${plainName(destination.name)}`,
    subject: `${destination.name}.>`,
    async handle(message, attempt) {
      const reply = await handle({
        ...message,
        attempt,
        signal: new AbortController().signal,
        progress() {},
      });
      return reply.status;
    },
  });
}
