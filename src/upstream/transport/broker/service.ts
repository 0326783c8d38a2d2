// What a service loads when its targets are brokers.
import type { Destination } from '../../../brokers/broker.js';
import { openBroker } from '../../../brokers/drivers.js';
import { loadBullMq } from '../../../brokers/redis/bullmq.js';
import { parseBrokerUrl } from '../../targets/address.js';
import { urlOf, type TargetInput } from '../../targets/options.js';

export { Inspector } from './inspector.js';
export { brokerProblems, destinationOf } from './settings.js';
export { brokerStage } from './stage.js';

/** Throws now, and not at the first request, if a client library is missing. Nothing connects. */
export function assertDrivers(targets: readonly TargetInput[], { mode, envelope }: Destination): void {
  for (const target of targets) {
    const url = urlOf(target);
    const { scheme } = parseBrokerUrl(url)!;
    const broker = openBroker(scheme, { url, connectTimeout: 1 });
    broker.close().catch(() => {});
    // The Redis driver opens without it, since only calls and jobs need it.
    if (scheme.startsWith('redis') && mode !== 'events' && envelope === 'raw') loadBullMq();
  }
}
