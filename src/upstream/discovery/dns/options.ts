import { isIP, isIPv4, isIPv6 } from 'node:net';
import { z } from 'zod';
import { block, port } from '../../../core/options/fields.js';

/** `serviceName` is the full name: no search domain is added, and the hosts file is not read. */
export interface DnsOptions {
  /** `A` falls back on AAAA records when the name has no A record. Default `SRV`. */
  record?: 'SRV' | 'A' | 'AAAA';
  /** The targets' port, for address records. Default 80, or 443 with `protocol: 'https'`. */
  port?: number;
  /** IP addresses, each with an optional port, such as `127.0.0.1:8600`. Default: the system's servers. */
  servers?: string[];
}

function isServer(server: string): boolean {
  if (isIP(server)) return true;
  const [, v6 = '', v4 = '', port = 53] = /^(?:\[(.+)\]|([\d.]+))(?::(\d+))?$/.exec(server) ?? [];
  return (isIPv6(v6) || isIPv4(v4)) && Number(port) >= 1 && Number(port) <= 65535;
}

const error = 'an IP address with an optional port, such as "127.0.0.1:8600" or "[::1]:53"';

export const dnsOptions = block({
  record: z.enum(['SRV', 'A', 'AAAA']).default('SRV'),
  port: port().optional(),
  servers: z.array(z.string({ error }).refine(isServer, { error })).min(1).optional(),
}).refine(({ record, port }) => record !== 'SRV' || port === undefined, {
  path: ['port'],
  error: 'no port, because SRV records have their own; for address records add record: "A"',
});

export type DnsSettings = z.output<typeof dnsOptions>;
