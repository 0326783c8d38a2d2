import { z } from 'zod';
import { block, callback } from '../../core/options/fields.js';
import { gatewayUrl } from './gateway-call.js';
import { instanceFields } from './instance.js';
import { secretText } from './options.js';

export interface AnnounceOptions {
  /** The service that this is an instance of. */
  name: string;
  /** Where this instance listens. */
  port: number;
  /** Where the registration API is mounted. Without `url` and `secret`, this user's `breakwater dev` is used. */
  url?: string | undefined;
  secret?: string | undefined;
  /** The address at which the gateway can reach this instance. Default: the one that its calls come from. */
  host?: string | undefined;
  /** Default: a random one. Two instances with one id replace each other. */
  id?: string | undefined;
  /** Shown by `/list` and `/resolve`. At most 1024 bytes as JSON. */
  meta?: Record<string, unknown>;
  /** Sign each call in place of sending the secret. It must match the gateway's `hmac`. Default `false`. */
  hmac?: boolean;
  /** Gives up the wait for the first registration, such as `AbortSignal.timeout(30_000)`. Default: wait for ever. */
  signal?: AbortSignal;
  /** Called for each failed call that does not make `announce` reject. Default: one process warning for each outage. */
  onError?: (error: Error) => void;
}

export const announceOptions = block({
  name: instanceFields.name,
  port: instanceFields.port,
  url: gatewayUrl.optional(),
  secret: secretText.optional(),
  host: instanceFields.host.optional(),
  id: instanceFields.id.optional(),
  meta: instanceFields.meta.optional(),
  hmac: z.boolean().default(false),
  signal: z.instanceof(AbortSignal, { error: 'an AbortSignal' }).optional(),
  onError: callback<(error: Error) => unknown>().optional(),
})
  .refine(({ url, secret }) => !url || secret, { path: ['secret'], error: 'the secret that goes with "url"' })
  .refine(({ url, secret }) => url || !secret, { path: ['url'], error: 'the URL that goes with "secret"' });

export type AnnounceSettings = z.output<typeof announceOptions>;
