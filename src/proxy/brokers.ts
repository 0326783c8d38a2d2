// Joins a service to brokers. One whose targets speak HTTP loads none of their code.
import type { Destination } from '../brokers/broker.js';
import { asError } from '../core/http/errors.js';
import type { Stage } from '../core/http/exchange.js';
import { check, type OptionProblem } from '../core/options/check.js';
import { block } from '../core/options/fields.js';
import type { PolicyContext } from '../core/policy/context.js';
import { brokerTargetList, httpTargetList, isBroker, type TargetInput } from '../upstream/targets/options.js';
import type { TargetPool } from '../upstream/targets/pool.js';
import { brokerOptions } from '../upstream/transport/broker/options.js';
import type { Transport } from '../upstream/transport/transport.js';
import type { ProxySettings } from './options.js';

const brokerModule = () =>
  require('../upstream/transport/broker/service.js') as typeof import('../upstream/transport/broker/service.js');

const allTargets = ({ targets = [], failover }: ProxySettings): TargetInput[] => [
  ...targets,
  ...(failover?.failoverTargets ?? []),
];

/** Fills in `broker` for a service whose targets are brokers, and returns what does not fit together. */
export function settleBroker(settings: ProxySettings): OptionProblem[] {
  const targets = allTargets(settings);
  if (!targets.some(isBroker)) {
    const message = 'only for targets that are brokers, such as "nats://127.0.0.1:4222"';
    return settings.broker ? [{ path: ['broker'], message }] : [];
  }
  if (!targets.every(isBroker))
    return [{ path: ['targets'], message: 'got brokers and HTTP servers; expected one kind in a service' }];
  if (settings.discovery)
    return [{ path: ['discovery'], message: 'not for brokers; list them in "targets"' }];
  const broker = (settings.broker ??= brokerOptions.parse({}));
  const problems = brokerModule().brokerProblems(settings.serviceId, broker);
  broker.name = destinationOf(settings)!.name;
  return problems;
}

export const destinationOf = ({ serviceId, broker }: ProxySettings): Destination | undefined =>
  broker && brokerModule().destinationOf(serviceId, broker);

/** A client library that is not installed, for a config that is checked before anything starts. */
export function driverProblems(settings: ProxySettings): OptionProblem[] {
  try {
    if (settings.broker) brokerModule().assertDrivers(allTargets(settings), destinationOf(settings)!);
    return [];
  } catch (error) {
    return [{ path: ['targets'], message: asError(error).message }];
  }
}

/** A running service keeps its kind of target. */
export function checkNewTargets(settings: ProxySettings, given: unknown): TargetInput[] {
  const { broker } = settings;
  const schema = block({ targets: broker ? brokerTargetList : httpTargetList });
  const { targets } = check(schema, { targets: given }, 'targets');
  if (broker) brokerModule().assertDrivers(targets, destinationOf(settings)!);
  return targets;
}

export function brokerStage(
  settings: ProxySettings,
  pool: TargetPool,
  transport: Transport,
  { keep }: PolicyContext,
): Stage | undefined {
  const { broker, auth, serviceToken } = settings;
  if (!broker) return undefined;
  const loaded = brokerModule();
  const destination = destinationOf(settings)!;
  loaded.assertDrivers(allTargets(settings), destination);
  // Kept for its status alone: it holds nothing that has to outlast the options.
  const inspector = keep('broker', Symbol(), () => new loaded.Inspector(pool, transport, destination));
  const claims = Object.values(auth?.jwt?.forwardClaims ?? {});
  return loaded.brokerStage(broker, serviceToken ? [...claims, serviceToken.header] : claims, inspector);
}
