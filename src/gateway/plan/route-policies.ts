// Checks the policies that a route sets for itself, as they come out over each of its services.
import { createHash } from 'node:crypto';
import { OptionsError } from '../../core/options/check.js';
import { OVERRIDABLE, parseOverridden } from '../../proxy/overrides.js';
import type { RouteSettings } from '../routing/options.js';
import { guardedServices, servicesOf } from '../routing/policies.js';
import type { Findings, Path } from './findings.js';
import { withOpenApiFile } from './openapi.js';
import type { Options } from './services.js';

const isPolicy = (name: string): boolean => (OVERRIDABLE as string[]).includes(name);

export const withoutPolicies = (route: Options): Options =>
  Object.fromEntries(Object.entries(route).filter(([name]) => !isPolicy(name)));

/** It depends on what the route matches alone, so the route keeps its counts when it moves or its limit changes. */
export const routeId = (conditions: string[]): string =>
  createHash('sha256').update(conditions.toSorted().join('\n')).digest('base64url').slice(0, 16);

export function planPolicies(
  written: Options,
  route: RouteSettings,
  path: Path,
  services: Map<string, Options>,
  findings: Findings,
): Options | undefined {
  const given = Object.entries(written).filter(([name, value]) => isPolicy(name) && value !== undefined);
  if (given.length === 0) return undefined;
  if (written.service === undefined && written.split === undefined) {
    const message = 'needs "service" or "split" beside it; guard any other route with "middleware"';
    for (const [name] of given) findings.add([...path, name], message);
    return undefined;
  }
  const policies = withOpenApiFile<Options>(Object.fromEntries(given), path, findings);
  for (const serviceId of servicesOf(route).filter((id) => services.has(id))) {
    try {
      parseOverridden({ ...services.get(serviceId), serviceId }, policies);
    } catch (error) {
      if (!(error instanceof OptionsError)) throw error;
      for (const { path: steps, message } of error.problems) {
        // What the route inherits is reported where it is written.
        const inherited = [['services', serviceId], ['defaults']].some((at) =>
          findings.has([...at, ...steps]),
        );
        if (!inherited) findings.add([...path, ...steps], message);
      }
    }
  }
  return policies;
}

export function warnOfHiddenServices(routes: readonly RouteSettings[], findings: Findings): void {
  if (!routes.some(({ byName }) => byName === 'all')) return;
  const message = 'is not served by "byName", which would be a way round the guards on its routes';
  for (const id of guardedServices(routes)) findings.warnings.push({ path: ['services', id], message });
}
