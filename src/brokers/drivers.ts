// Chooses a broker's driver by the scheme of its URL. Each is loaded on first use.
import type { Broker, BrokerSettings } from './broker.js';

export const BROKER_SCHEMES = ['memory', 'nats', 'tls', 'amqp', 'amqps', 'redis', 'rediss'] as const;
export type BrokerScheme = (typeof BROKER_SCHEMES)[number];

export interface Driver {
  /** Throws if the client library is missing. It does not connect yet. */
  open(settings: BrokerSettings): Broker;
}

const memory = () => require('./memory/driver.js') as Driver;
const nats = () => require('./nats/driver.js') as Driver;
const amqp = () => require('./amqp/driver.js') as Driver;
const redis = () => require('./redis/driver.js') as Driver;

const DRIVERS: Record<BrokerScheme, () => Driver> = {
  memory,
  nats,
  tls: nats,
  amqp,
  amqps: amqp,
  redis,
  rediss: redis,
};

export const openBroker = (scheme: BrokerScheme, settings: BrokerSettings): Broker =>
  DRIVERS[scheme]().open(settings);
