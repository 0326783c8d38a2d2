// The NATS services API (PING, INFO and STATS): answering it, and counting the workers that do.
import { randomUUID } from 'node:crypto';
import type { Broker, Destination, Handle } from '../broker.js';
import type { Attach } from './link.js';
import { bodyOf, plainName } from './format.js';
import type { Connection } from './connection.js';

export const QUEUE_GROUP = 'q';
const COLLECT_MS = 150;
const SECOND_CHANCE_MS = 1000;
const REMEMBER_MS = 60_000;

export type ServeOptions = Parameters<Broker['serve']>[1];

const noCalls = () => ({ num_requests: 0, num_errors: 0, last_error: '', processing_time: 0 });

/** Gives `handle` with counting added, and the subscriptions that report the counts. */
export function advertise(
  destination: Destination,
  options: ServeOptions,
  handle: Handle,
): { handle: Handle; attach: Attach } {
  const identity = { name: plainName(options.service), id: randomUUID(), version: '1.0.0', metadata: {} };
  const started = new Date().toISOString();
  // Operations without a handler of their own share one entry, so callers cannot make this grow.
  const counts = new Map<string, ReturnType<typeof noCalls>>();
  const endpoint = (operation: string) => ({
    name: operation === '>' ? 'other' : plainName(operation),
    subject: `${destination.name}.${operation}`,
    queue_group: QUEUE_GROUP,
  });
  const operations = () => [...new Set([...options.operations(), ...counts.keys()])];
  const stats = (operation: string) => {
    const count = counts.get(operation) ?? noCalls();
    const average = Math.round(count.processing_time / (count.num_requests || 1));
    return { ...endpoint(operation), ...count, average_processing_time: average };
  };
  const answers = {
    PING: () => ({}),
    INFO: () => ({
      description: '',
      metadata: { 'breakwater-destination': destination.name },
      endpoints: operations().map(endpoint),
    }),
    STATS: () => ({ started, endpoints: operations().map(stats) }),
  };

  return {
    async handle(delivery) {
      const start = performance.now();
      const reply = await handle(delivery);
      const key =
        counts.has(delivery.name) || options.operations().includes(delivery.name) ? delivery.name : '>';
      const count = counts.get(key) ?? noCalls();
      counts.set(key, count);
      count.num_requests++;
      count.processing_time += Math.round((performance.now() - start) * 1e6);
      if (reply.status >= 400) {
        count.num_errors++;
        count.last_error = `Status ${reply.status}`;
      }
      return reply;
    },
    async attach(connection) {
      const listening = Object.entries(answers).flatMap(([verb, answer]) =>
        ['', `.${identity.name}`, `.${identity.name}.${identity.id}`].map((scope) =>
          connection.listen(`$SRV.${verb}${scope}`, undefined, ({ reply }) => {
            const type = `io.nats.micro.v1.${verb.toLowerCase()}_response`;
            if (reply)
              connection.tryPublish({
                subject: reply,
                body: Buffer.from(JSON.stringify({ type, ...identity, ...answer() })),
              });
          }),
        ),
      );
      // A user without the right to these subjects can still work.
      const results = await Promise.allSettled(listening);
      return async () => {
        await Promise.all(
          results
            .filter((result) => result.status === 'fulfilled')
            .map(({ value }) => connection.drain(value)),
        );
      };
    },
  };
}

/** Plain subscribers don't answer the services API, so silence means "none" only where workers have lately answered. */
export class Census {
  private readonly lastAnswer = new Map<string, number>();

  async workers(connection: Connection, name: string): Promise<number | undefined> {
    const expected = performance.now() - (this.lastAnswer.get(name) ?? -Infinity) < REMEMBER_MS;
    let count = await countWorkers(connection, name, COLLECT_MS);
    // A count of 0 fails a health check, and the workers may only be busy.
    if (count === 0 && expected) count = await countWorkers(connection, name, SECOND_CHANCE_MS);
    if (count > 0) this.lastAnswer.set(name, performance.now());
    return count > 0 || expected ? count : undefined;
  }
}

interface Info {
  metadata?: Record<string, string>;
  endpoints?: { subject: string }[];
}

/** Every instance answers for itself, so answers are collected for a fixed time. A service's name may be anything. */
async function countWorkers(connection: Connection, name: string, wait: number): Promise<number> {
  let workers = 0;
  const question = { subject: '$SRV.INFO', body: Buffer.alloc(0) };
  await connection
    .request(question, AbortSignal.timeout(wait), (reply) => {
      try {
        const { metadata, endpoints } = JSON.parse(bodyOf(reply).toString()) as Info;
        if (
          metadata?.['breakwater-destination'] === name ||
          endpoints?.some(({ subject }) => subject.startsWith(`${name}.`))
        )
          workers++;
      } catch {
        // Not a service.
      }
      return false;
    })
    .catch(() => {});
  return workers;
}
