import { z } from 'zod';
import { block, integer, milliseconds } from '../../core/options/fields.js';
import { tlsOptions, type TlsOptions } from '../../core/options/tls.js';
import { BROKER_SCHEMES } from '../drivers.js';
import { isName, MAX_NAME_LENGTH } from '../names.js';

export interface BrokerServiceOptions {
  /** The gateway's `broker.name`, which is its `serviceId` by default. Instances with one name share the work. */
  name: string;
  /** The broker's connection URL. Default `'memory://'`, the broker inside this process. */
  url?: string | undefined;
  /** Whether `handle` takes calls or jobs. It must match the gateway's `broker.mode`. Default `'request'`. */
  mode?: 'request' | 'queue';
  /** The most calls or jobs that this instance runs at a time, and likewise for each `on`. Default 100. */
  concurrency?: number;
  /** How often a job or a durable event is tried before it is set aside. Default 3. */
  attempts?: number;
  /** An HTTP service that gets each operation without a handler, as a POST. */
  forwardTo?: string | undefined;
  /** How long `forwardTo` may take over a job, or over a call without a deadline. Default 5 minutes. */
  forwardTimeout?: number | string;
  /** The subject prefix, exchange or stream of `emit` and `on`. Default `'events'`. */
  events?: string;
  /** How long to wait for a connection, and for the broker to take an event. Default 5 seconds. */
  connectTimeout?: number | string;
  /** For `tls://`, `amqps://` and `rediss://`. */
  tls?: TlsOptions;
}

export interface BrokerListenOptions {
  /** Every instance gets each event, and not only one of them. Default `false`. */
  everyInstance?: boolean;
  /** The broker keeps events while no instance runs, and delivers one again if the handler throws. Default `false`. */
  durable?: boolean;
}

function name() {
  const error = `at most ${MAX_NAME_LENGTH} letters, digits, "_" and "-", with dots between the parts`;
  return z.string({ error }).refine(isName, { error });
}

export const schemeOf = (url: string): string => new URL(url).protocol.slice(0, -1);

function url(schemes: readonly string[]) {
  const error = `a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(', ')}`;
  return z
    .string({ error })
    .refine((text) => URL.canParse(text) && text.includes('://') && schemes.includes(schemeOf(text)), {
      error,
    });
}

export const serviceOptions = block({
  name: name(),
  url: url(BROKER_SCHEMES).default('memory://'),
  mode: z.enum(['request', 'queue']).default('request'),
  concurrency: integer(1, 65_535).default(100),
  attempts: integer(1, 1000).default(3),
  forwardTo: url(['http', 'https']).optional(),
  forwardTimeout: milliseconds().default(300_000),
  events: name().default('events'),
  connectTimeout: milliseconds().default(5000),
  tls: tlsOptions.optional(),
});

export type ServiceSettings = z.output<typeof serviceOptions>;

export const listenOptions = block({
  everyInstance: z.boolean().default(false),
  durable: z.boolean().default(false),
}).refine(({ everyInstance, durable }) => !(everyInstance && durable), {
  path: ['durable'],
  error: 'false with "everyInstance", since an instance has no name to keep events under',
});
