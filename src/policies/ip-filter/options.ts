import { z } from 'zod';
import { block } from '../../core/options/fields.js';
import { parseNetwork } from './networks.js';

/** Addresses and CIDR ranges, compared with the client's address by `trustProxy`. */
export interface IpFilterOptions {
  /** Only these may come in; an empty list lets nobody in. Default: all. */
  allow?: string[];
  /** These may not, even if `allow` has them. Default: none. */
  deny?: string[];
}

const error = 'an IP address, or a range such as "10.0.0.0/8"';
const ranges = z.array(z.string({ error }).refine((text) => parseNetwork(text) !== undefined, { error }));

export const ipFilterOptions = block({ allow: ranges.optional(), deny: ranges.optional() })
  .refine(({ allow, deny }) => allow !== undefined || deny !== undefined, {
    error: '"allow" or "deny" in it',
  })
  .optional();

export type IpFilterSettings = NonNullable<z.output<typeof ipFilterOptions>>;
