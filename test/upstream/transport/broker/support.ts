import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { createBrokerService } from 'breakwater';
import { onTestFinished } from 'vitest';
import { open, send } from '../../../support/client.js';
import { startProxy } from '../../../support/servers.js';

const require = createRequire(import.meta.url);
const driverFile = require.resolve('../../../../dist/brokers/memory/driver.js');
const memory = require(driverFile);
export const { BrokerError } = require('../../../../dist/brokers/broker.js');

export const newBroker = () => `memory://${randomUUID()}`;

export async function startWorker(url, handlers = {}, options = {}) {
  const worker = await createBrokerService({ name: 'calc', url, ...options });
  onTestFinished(() => worker.close({ timeout: 0 }));
  await worker.on('error', () => {});
  for (const name in handlers) await worker.handle(name, handlers[name]);
  return worker;
}

export async function startGateway(broker = {}, options = {}) {
  const target = newBroker();
  const name = broker['mode'] === 'events' ? 'events' : 'calc';
  return { target, ...(await startProxy({ targets: [target], broker: { name, ...broker }, ...options })) };
}

/** Replaces methods of the embedded broker, for what only a real one or a foreign worker would do. */
export function alterDriver(alter) {
  require.cache[driverFile].exports = {
    open(settings) {
      const broker = memory.open(settings);
      return { ...broker, ...alter(broker) };
    },
  };
  onTestFinished(() => void (require.cache[driverFile].exports = memory));
}

export const post = (url, value: unknown = {}, headers = {}) =>
  send(url, {
    method: 'POST',
    body: JSON.stringify(value),
    headers: { 'content-type': 'application/json', ...headers },
  });

/** Gives the events of a stream's text, without its comments. */
export function parseEvents(text) {
  return text
    .split('\n\n')
    .slice(0, -1)
    .filter((block) => !block.startsWith(':'))
    .map((block) => {
      const field = (name) =>
        [...block.matchAll(new RegExp(`^${name}: (.*)$`, 'gm'))].map(([, value]) => value);
      return { id: field('id')[0], event: field('event')[0], data: field('data').join('\n') };
    });
}

export async function follow(url, headers = {}) {
  const res = await open(url, { headers });
  let text = '';
  res.on('data', (chunk) => (text += chunk)).on('error', () => {});
  onTestFinished(() => void res.destroy());
  return { res, events: () => parseEvents(text), data: () => parseEvents(text).map(({ data }) => data) };
}
