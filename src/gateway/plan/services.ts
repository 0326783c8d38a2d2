import { createSecureContext } from 'node:tls';
import { z } from 'zod';
import { OptionsError } from '../../core/options/check.js';
import { block, text } from '../../core/options/fields.js';
import { mergeOptions } from '../../core/options/merge.js';
import { isPlainObject } from '../../core/options/plain.js';
import { driverProblems } from '../../proxy/brokers.js';
import { serviceFields } from '../../proxy/options.js';
import { parseOptions, policiesLeftOff } from '../../proxy/settings.js';
import { gatewayFields, targetTls } from '../options.js';
import { errorCode, type Findings, type Path } from './findings.js';
import { withOpenApiFile } from './openapi.js';

export type Options = Record<string, unknown>;

export interface ServicePlan {
  defaults: Options;
  /** Each service's options, merged with the defaults. */
  services: Map<string, Options>;
}

const defaultOptions = block(serviceFields);
const serviceList = z.record(text(), z.unknown()).default({});

export function planServices(config: Options, findings: Findings): ServicePlan {
  const accessLog = findings.check(['accessLog'], gatewayFields.accessLog, config.accessLog);
  warnOfPoliciesLeftOff({ accessLog: config.accessLog }, [], findings);
  const given =
    ownOptions(config.defaults === undefined ? {} : config.defaults, ['defaults'], findings) ?? {};
  findings.check(['defaults'], defaultOptions, given);
  const defaults = mergeOptions({ ws: true, ...(accessLog && { accessLog: config.accessLog }) }, given);

  const services = new Map<string, Options>();
  const listed = findings.check(['services'], serviceList, config.services);
  for (const [id, written] of Object.entries(listed ?? {})) {
    const path = ['services', id];
    const own = ownOptions(written, path, findings);
    const options = mergeOptions(defaults, own ?? {});
    services.set(id, options);
    if (own) checkService(id, options, defaults, findings);
    warnOfPoliciesLeftOff(options, path, findings);
  }
  return { defaults, services };
}

/** One block of options, with the files that it names read into it. */
function ownOptions(given: unknown, path: Path, findings: Findings): Options | undefined {
  if (!isPlainObject(given)) {
    findings.expected(path, given, 'an object of options, such as { targets: ["http://127.0.0.1:3001"] }');
    return undefined;
  }
  if ('serviceId' in given) findings.add([...path, 'serviceId'], "unknown option; a service's key is its id");
  if (!isPlainObject(given.tls)) return withOpenApiFile(given, path, findings);
  findings.check([...path, 'tls'], targetTls, given.tls);
  return { ...withOpenApiFile(given, path, findings), tls: readTls(given.tls, [...path, 'tls'], findings) };
}

function checkService(serviceId: string, options: Options, defaults: Options, findings: Findings): void {
  const path = ['services', serviceId];
  // Checked here too, because `parseOptions` reports it only when there is no other problem.
  if (options.targets === undefined && options.discovery === undefined && options.router === undefined)
    findings.expected(
      [...path, 'targets'],
      undefined,
      'a list such as ["http://127.0.0.1:3001"], or "discovery"',
    );
  try {
    const settings = parseOptions({ ...options, serviceId });
    for (const problem of driverProblems(settings)) findings.add([...path, ...problem.path], problem.message);
  } catch (error) {
    if (!(error instanceof OptionsError)) throw error;
    for (const { path: steps, message } of error.problems) {
      // A default that is wrong is reported once, where it is written.
      const inherited =
        findings.has(['defaults', ...steps]) && valueAt(options, steps) === valueAt(defaults, steps);
      if (!inherited) findings.add([...path, ...steps], message);
    }
  }
}

const valueAt = (value: unknown, path: Path): unknown =>
  path.reduce((at, step) => (at as Options | undefined)?.[step], value);

function readTls(given: Options, path: Path, findings: Findings): Options {
  const tls = { ...given };
  let readable = true;
  for (const option of ['caFile', 'certFile', 'keyFile']) {
    const [name, inline] = [tls[option], option.replace('File', '')];
    delete tls[option];
    if (typeof name !== 'string') continue;
    if (tls[inline] !== undefined) findings.add([...path, option], `give this or "${inline}", not both`);
    tls[inline] = findings.readPem([...path, option], name);
    readable &&= tls[inline] !== undefined;
  }
  if (!readable) return {};
  if (typeof tls.cert === 'string' && typeof tls.key === 'string')
    checkPair({ cert: tls.cert, key: tls.key }, path, findings);
  return tls;
}

export function checkPair(pair: { cert: string; key: string }, path: Path, findings: Findings): void {
  try {
    createSecureContext(pair);
  } catch (error) {
    findings.add(path, `expected a certificate and its own key, with no passphrase (${errorCode(error)})`);
  }
}

function warnOfPoliciesLeftOff(options: Options, path: Path, findings: Findings): void {
  for (const name of policiesLeftOff(options)) {
    const message = 'has settings but no "enabled", so it is off; add "enabled: true"';
    findings.warnings.push({ path: [...path, name], message });
  }
}
