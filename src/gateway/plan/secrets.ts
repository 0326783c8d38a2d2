// Where a config holds secrets, and which of them are short enough to guess.
import { isPlainObject } from '../../core/options/plain.js';
import type { Findings, Path } from './findings.js';

/** RFC 7518, 3.2: an HS256 key is at least as long as its hash. One signed value lets it be guessed offline. */
const MIN_SIGNING_KEY = 32;
/** A token can be shorter, since each guess costs a request. */
const MIN_BEARER_TOKEN = 16;
/** For credentials that another system issues, whose length the user cannot choose. */
const NO_MINIMUM = 0;

/** Each secret's minimum length in bytes, by option path. A service's paths are relative to the service. */
const SECRETS = new Map([
  ['admin.token', MIN_BEARER_TOKEN],
  ['registration.secret', MIN_SIGNING_KEY],
  ['redis', NO_MINIMUM],
  ['redis.url', NO_MINIMUM],
  ['redis.password', NO_MINIMUM],
  ['redis.sentinelPassword', NO_MINIMUM],
  ['auth.jwt.secret', MIN_SIGNING_KEY],
  ['auth.apiKeys', MIN_BEARER_TOKEN],
  ['serviceToken.secret', MIN_SIGNING_KEY],
  ['loadBalancing.sticky.secret', MIN_SIGNING_KEY],
  ['outboundProxy', NO_MINIMUM],
  ['tls.key', NO_MINIMUM],
  ['discovery.consul.token', NO_MINIMUM],
  ['discovery.consul.tls.key', NO_MINIMUM],
  ['discovery.eureka.urls', NO_MINIMUM],
  ['discovery.eureka.tls.key', NO_MINIMUM],
  ['discovery.kubernetes.token', NO_MINIMUM],
]);
const CREDENTIAL_HEADER =
  /^(health\.headers|routes\.headers|routes\.requestHeaders\.set)\..*(authorization|cookie|key|token|secret|password)/i;
const MAX_DEPTH = 7;

function placeOf(path: Path): string {
  const ofRoute = path[0] === 'routes' && path[2] === 'auth';
  const start = path[0] === 'services' || ofRoute ? 2 : path[0] === 'defaults' ? 1 : 0;
  return path
    .slice(start)
    .filter((step) => typeof step === 'string')
    .join('.');
}

export function holdsSecret(path: Path): boolean {
  const place = placeOf(path);
  return SECRETS.has(place) || CREDENTIAL_HEADER.test(place);
}

/** Works on the config as it was written, so a default is reported once. */
export function warnOfShortSecrets(value: unknown, findings: Findings, path: Path = []): void {
  if (typeof value === 'string') {
    const least = SECRETS.get(placeOf(path)) ?? 0;
    if (Buffer.byteLength(value) >= least || findings.has(path)) return;
    const message = `this secret is short enough to guess; use at least ${least} random characters, such as from "openssl rand -hex 32"`;
    findings.warnings.push({ path, message });
  } else if (path.length < MAX_DEPTH && (Array.isArray(value) || isPlainObject(value))) {
    for (const [step, item] of Array.isArray(value) ? value.entries() : Object.entries(value))
      warnOfShortSecrets(item, findings, [...path, step]);
  }
}
