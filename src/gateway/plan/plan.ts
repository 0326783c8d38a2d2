// Checks a whole config and reads what it names. It loads plugins, but starts nothing and changes nothing.
import { z } from 'zod';
import { OptionsError } from '../../core/options/check.js';
import { block } from '../../core/options/fields.js';
import { isPlainObject } from '../../core/options/plain.js';
import { gatewayFields, gatewayOptions, type GatewaySettings } from '../options.js';
import { isLoopback } from '../server/admin-guard.js';
import { Findings } from './findings.js';
import { planListeners, sameAddress, type ListenerPlan } from './listeners.js';
import { loadPlugins, resolveReferences, type Plugin } from './plugins.js';
import { planRoutes } from './routes.js';
import { warnOfShortSecrets } from './secrets.js';
import { planServices, type Options, type ServicePlan } from './services.js';
import { slotOf } from './slots.js';

type Checked =
  'listen' | 'admin' | 'workers' | 'shutdown' | 'accessLog' | 'redis' | 'registration' | 'routes';

export interface Plan extends ServicePlan, Pick<GatewaySettings, Exclude<Checked, 'listen'>> {
  listeners: ListenerPlan[];
  plugins: Plugin[];
  source: PlanSource;
}

/** A config and what was read for it, from which another process can make the same plan. */
export interface PlanSource {
  config: unknown;
  baseDir: string;
  readings: Map<string, unknown>;
}

const knownKeys = block(
  Object.fromEntries(Object.keys(gatewayFields).map((name) => [name, z.unknown().optional()])),
);

/** Throws an `OptionsError` that lists every problem. */
export function planGateway(config: unknown, baseDir: string): Plan {
  return planFrom({ config, baseDir, readings: new Map() });
}

export function planFrom({ config, baseDir, readings }: PlanSource): Plan {
  const findings = new Findings(baseDir, readings);
  const plan = examine(config, findings);
  if (!plan) throw new OptionsError('gateway config', findings.problems);
  return plan;
}

/** `undefined` when there are problems, which are then in `findings`. */
export function examine(given: unknown, findings: Findings): Plan | undefined {
  if (!isPlainObject(given))
    return void findings.expected([], given, 'an object with "services" and "routes"');
  findings.check(['version'], gatewayFields.version, given.version);
  // The rest of a later format would only give misleading errors.
  if (findings.has(['version'])) return undefined;
  findings.check([], knownKeys, given);

  const plugins = loadPlugins(
    findings.check(['plugins'], gatewayFields.plugins, given.plugins) ?? [],
    findings,
  );
  const config = resolveReferences(given, slotOf(gatewayOptions), [], plugins, findings) as Options;
  const section = <Name extends Checked>(name: Name) =>
    findings.check([name], gatewayFields[name], config[name]) as GatewaySettings[Name] | undefined;
  const [listen, admin, shutdown] = [section('listen'), section('admin'), section('shutdown')];
  const [accessLog, redis, registration] = [section('accessLog'), section('redis'), section('registration')];
  const workers = section('workers');
  const listeners = listen ? planListeners(listen, findings) : [];
  if (admin && !admin.token && !isLoopback(admin.host))
    findings.add(['admin', 'token'], 'missing; an admin port that is not on loopback needs a token');
  if (admin && listeners.some((listener) => sameAddress(listener, admin)))
    findings.expected(['admin', 'port'], admin.port, 'another port than that of "listen"');
  const services = planServices(config, findings);
  const routes = planRoutes(config.routes, services, registration?.path, findings);
  if (!registration) warnOfMissingRegistration(services, routes, findings);
  warnOfShortSecrets(given, findings);
  if (!listen || !shutdown || !workers || findings.problems.length > 0) return undefined;
  return {
    listeners,
    admin,
    workers,
    source: { config: given, baseDir: findings.baseDir, readings: findings.readings },
    shutdown,
    accessLog,
    redis,
    registration,
    plugins,
    routes,
    ...services,
  };
}

function warnOfMissingRegistration(
  { services }: ServicePlan,
  routes: Plan['routes'],
  findings: Findings,
): void {
  const message = 'waits for services to announce themselves, but there is no "registration" block';
  for (const [id, { discovery }] of services) {
    if (isPlainObject(discovery) && discovery.type === 'registry')
      findings.warnings.push({ path: ['services', id, 'discovery'], message });
  }
  if (routes.some(({ byName }) => byName === 'announced'))
    findings.warnings.push({ path: ['routes'], message });
}
