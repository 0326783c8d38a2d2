import proxyAddr from 'proxy-addr';
import { z } from 'zod';
import { block, implementing, integer, milliseconds } from '../../core/options/fields.js';
import type { RegistrationStore, ReplayStore } from '../../stores/types.js';
import { MAX_TARGETS } from '../../upstream/targets/options.js';

export interface RegistrationApiOptions {
  /** Whoever has it can steer traffic, so make it long and random. With a list, any of them will do. */
  secret: string | string[];
  /** Milliseconds that an instance stays after its last heartbeat. Default 15000. */
  ttl?: number | string;
  /** The addresses and ranges, such as `'10.0.0.0/8'` or `'loopback'`, that may call. Default: any. */
  allow?: string | string[];
  /** Require a signature on each request in place of the secret itself, and refuse replays. Default `false`. */
  hmac?: boolean;
  /** Shares the instances between gateways. Default: this process's memory. */
  store?: RegistrationStore & ReplayStore;
  /** Whether a name that no service follows becomes a service, with the registry's `defaults`. Default `true`. */
  createServices?: boolean;
  /** The most services that registrations may create. Default 200. */
  maxServices?: number;
  /** The most instances, over all names. Default 2000. */
  maxInstances?: number;
  /** Milliseconds that a created service stays after its last instance. Default 300000. */
  removeAfter?: number | string;
}

const SECRET = 'a long random text in ASCII, with no space at either end';
export const secretText = z.string({ error: SECRET }).regex(/^[!-~]([ -~]*[!-~])?$/, { error: SECRET });

const RANGE = 'an address or a range, such as "10.0.0.0/8" or "loopback"';
const range = z.string({ error: RANGE }).refine(isRange, { error: RANGE });

function isRange(value: string): boolean {
  try {
    return Boolean(proxyAddr.compile(value));
  } catch {
    return false;
  }
}

export const registrationApiOptions = block({
  secret: z.union([secretText, z.array(secretText).min(1)], { error: `${SECRET}, or a list of them` }),
  ttl: milliseconds(50).default(15_000),
  allow: z.union([range, z.array(range).min(1)], { error: `${RANGE}, or a list of them` }).optional(),
  hmac: z.boolean().default(false),
  store: implementing<RegistrationStore & ReplayStore>(
    ['setInstance', 'renewInstance', 'listInstances', 'claim'],
    'a store such as redisStore(url)',
  ).optional(),
  createServices: z.boolean().default(true),
  maxServices: integer(1).default(200),
  maxInstances: integer(1, MAX_TARGETS).default(2000),
  removeAfter: milliseconds(0).default(300_000),
});

export type RegistrationSettings = z.output<typeof registrationApiOptions>;
