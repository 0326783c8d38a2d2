import { OptionsError } from '../../core/options/check.js';
import { consulSource } from './consul/source.js';
import { DnsSource } from './dns/source.js';
import { EurekaSource } from './eureka/source.js';
import { kubernetesSource } from './kubernetes/source.js';
import type { DiscoverySettings, DiscoveryType } from './options.js';
import type { DiscoveryProvider } from './provider.js';
import type { Source } from './source.js';

/** Starts nothing: a source is idle until it is asked. */
export function createSource(
  type: Exclude<DiscoveryType, 'manual'>,
  settings: DiscoverySettings,
  serviceId: string,
  registrations: DiscoveryProvider | undefined,
): Source {
  switch (type) {
    case 'consul':
      return consulSource(settings.consul);
    case 'eureka':
      return new EurekaSource(settings.eureka);
    case 'kubernetes':
      return kubernetesSource(settings.kubernetes);
    case 'dns':
      return new DnsSource(settings.dns);
    case 'provider':
      return settings.provider!;
    case 'registry': {
      if (registrations) return registrations;
      const message =
        '"registry" works only for a service in a registry; use createServiceRegistry().register()';
      throw new OptionsError(`options for service ${JSON.stringify(serviceId)}`, [
        { path: ['discovery', 'type'], message },
      ]);
    }
  }
}
