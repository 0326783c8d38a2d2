// From the options that a user wrote to checked settings with every default filled in.
import { check, OptionsError, type OptionProblem } from '../core/options/check.js';
import { needsEnabled } from '../core/options/fields.js';
import { mergeOptions } from '../core/options/merge.js';
import { isPlainObject } from '../core/options/plain.js';
import { withoutCredentials } from '../core/options/show-value.js';
import { RESILIENCE_PRESET } from '../upstream/resilience/preset.js';
import { settleBroker } from './brokers.js';
import { proxyOptions, serviceFields, type ProxySettings } from './options.js';

const POLICIES = Object.entries(serviceFields)
  .filter(([, schema]) => needsEnabled(schema))
  .map(([name]) => name);

/** Throws an `OptionsError`. It starts nothing, so it can also check options that will not be used. */
export function parseOptions(given: unknown): ProxySettings {
  const options = withPreset(given);
  const id = isPlainObject(options) && typeof options.serviceId === 'string' ? options.serviceId : '';
  const subject = id ? `options for service ${JSON.stringify(id)}` : 'proxy options';
  const settings = check(proxyOptions, options, subject);
  // An empty list, so that an update which leaves `targets` out also takes the old ones away.
  if (settings.router && !settings.discovery) settings.targets ??= [];
  const problems = [
    ...targetProblems(settings),
    ...secretProblems(settings),
    ...settleBroker(settings),
    ...reachProblems(settings),
  ];
  if (problems.length > 0) throw new OptionsError(subject, problems);
  return settings;
}

/** The policies that have settings but no `enabled`, which is nearly always a slip. */
export function policiesLeftOff(given: unknown): string[] {
  const options = withPreset(given) as Record<string, unknown>;
  return POLICIES.filter((name) => {
    const block = options[name];
    return isPlainObject(block) && block.enabled === undefined && Object.keys(block).length > 0;
  });
}

/** Whether the options leave the strategy to its default, which takes no notice of weights. */
export function usesDefaultStrategy(given: unknown): boolean {
  const { loadBalancing } = withPreset(given) as Record<string, unknown>;
  return !isPlainObject(loadBalancing) || loadBalancing.strategy === undefined;
}

function withPreset(options: unknown): unknown {
  return isPlainObject(options) && options.resilience === true
    ? mergeOptions(RESILIENCE_PRESET, options)
    : options;
}

function secretProblems({ auth, serviceToken }: ProxySettings): OptionProblem[] {
  const clients: unknown[] = [auth?.jwt?.secret ?? []].flat();
  if (![serviceToken?.secret ?? []].flat().some((secret) => clients.includes(secret))) return [];
  const message =
    'the same as auth.jwt.secret, so each kind of token could pass for the other; expected a secret of its own';
  return [{ path: ['serviceToken', 'secret'], message }];
}

function reachProblems({ broker, router, outboundProxy, httpProxy }: ProxySettings): OptionProblem[] {
  if (outboundProxy && httpProxy?.agent)
    return [
      { path: ['outboundProxy'], message: 'not with httpProxy.agent, which makes its own connections' },
    ];
  const message = 'only for HTTP targets, and these are brokers';
  return broker && (router || outboundProxy)
    ? [{ path: [router ? 'router' : 'outboundProxy'], message }]
    : [];
}

function targetProblems({
  targets,
  router,
  discovery,
  failover,
  loadBalancing,
}: ProxySettings): OptionProblem[] {
  if (discovery) return [];
  if (!targets || (targets.length === 0 && !router)) {
    const found = targets ? 'got an empty list' : 'missing';
    return [
      {
        path: ['targets'],
        message: `${found}; expected a list such as ["http://127.0.0.1:3001"], or "discovery"`,
      },
    ];
  }
  const urls = [...targets, ...(failover?.failoverTargets ?? [])].map((target) =>
    withoutCredentials(typeof target === 'string' ? target : target.url),
  );
  return Object.keys(loadBalancing.weights)
    .map(withoutCredentials)
    .filter((url) => !urls.includes(url))
    .map((url) => ({
      path: ['loadBalancing', 'weights', url],
      message: 'not a target; spell it as it is in "targets"',
    }));
}
