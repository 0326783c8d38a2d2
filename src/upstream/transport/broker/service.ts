// What a service loads when its targets are brokers.
import { openBroker } from '../../../brokers/drivers.js';
import { parseBrokerUrl } from '../../targets/address.js';
import { urlOf, type TargetInput } from '../../targets/options.js';

export { Inspector } from './inspector.js';
export { brokerProblems, destinationOf } from './settings.js';
export { brokerStage } from './stage.js';

/** Throws now, and not at the first request, if a client library is missing. Nothing connects. */
export function assertDrivers(targets: readonly TargetInput[]): void {
  for (const target of targets) {
    const url = urlOf(target);
    const broker = openBroker(parseBrokerUrl(url)!.scheme, { url, connectTimeout: 1 });
    broker.close().catch(() => {});
  }
}
