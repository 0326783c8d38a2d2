import { z } from 'zod';
import { block, milliseconds, text } from '../../core/options/fields.js';
import { consulOptions, type ConsulOptions } from './consul/options.js';
import { dnsOptions, type DnsOptions } from './dns/options.js';
import { eurekaOptions, type EurekaOptions } from './eureka/options.js';
import { kubernetesOptions, type KubernetesOptions } from './kubernetes/options.js';
import type { DiscoveryProvider } from './provider.js';

const TYPES = ['manual', 'consul', 'eureka', 'kubernetes', 'dns', 'registry', 'provider'] as const;
export type DiscoveryType = (typeof TYPES)[number];

/** Only the block that `type` names is used, so a registry's `defaults` may hold several. */
export interface DiscoveryOptions {
  /** Where the targets come from. It may be left out when there is a `provider`. */
  type?: DiscoveryType;
  /** A source of your own. */
  provider?: DiscoveryProvider;
  /** The name to look up. Default: `serviceId`. */
  serviceName?: string;
  /** Milliseconds between look-ups. Consul and Kubernetes tell of changes, and renew their watch so often. Default 30000. */
  refreshInterval?: number | string;
  /** Milliseconds that a look-up may take. Default 10000. */
  timeout?: number | string;
  /** For targets whose source does not say. Default `http`. */
  protocol?: 'http' | 'https';
  consul?: ConsulOptions;
  eureka?: EurekaOptions;
  kubernetes?: KubernetesOptions;
  dns?: DnsOptions;
}

const provider = z.custom<DiscoveryProvider>(
  (value) => {
    const { discover, watch } = Object(value) as Record<string, unknown>;
    return typeof discover === 'function' || typeof watch === 'function';
  },
  { error: 'an object with a discover() or a watch() method' },
);

export const discoveryOptions = block({
  type: z.enum(TYPES).optional(),
  provider: provider.optional(),
  serviceName: text().optional(),
  refreshInterval: milliseconds().default(30_000),
  timeout: milliseconds(1, 600_000).default(10_000),
  protocol: z.enum(['http', 'https']).default('http'),
  consul: consulOptions.prefault({}),
  eureka: eurekaOptions.prefault({}),
  kubernetes: kubernetesOptions.prefault({}),
  dns: dnsOptions.prefault({}),
})
  .refine(({ type, provider }) => type ?? provider, {
    path: ['type'],
    error: `one of ${TYPES.map((type) => `"${type}"`).join(', ')}`,
  })
  .refine(({ type, provider }) => type !== 'provider' || provider, {
    path: ['provider'],
    error: 'an object with a discover() or a watch() method',
  })
  .optional();

export type DiscoverySettings = NonNullable<z.output<typeof discoveryOptions>>;
