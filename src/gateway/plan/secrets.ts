// Where a config holds secrets, and which of them are short enough to guess.
import { isPlainObject } from '../../core/options/plain.js';
import type { Findings, Path } from './findings.js';

/** RFC 7518, 3.2: an HS256 key is at least as long as its hash. One signed value lets it be guessed offline. */
const SIGNING = 32;
/** Each guess at one of these costs a request. */
const SHOWN = 16;
/** Its owner is another system, so its length is not the config's to choose. */
const ISSUED = 0;

/** The least length in bytes of each secret, by its place. A service's places start at its options. */
const SECRETS = new Map([
  ['admin.token', SHOWN],
  ['registration.secret', SIGNING],
  ['redis', ISSUED],
  ['redis.url', ISSUED],
  ['auth.jwt.secret', SIGNING],
  ['auth.apiKeys', SHOWN],
  ['serviceToken.secret', SIGNING],
  ['loadBalancing.sticky.secret', SIGNING],
  ['tls.key', ISSUED],
  ['discovery.consul.token', ISSUED],
  ['discovery.consul.tls.key', ISSUED],
  ['discovery.eureka.urls', ISSUED],
  ['discovery.eureka.tls.key', ISSUED],
  ['discovery.kubernetes.token', ISSUED],
]);
const CREDENTIAL_HEADER =
  /^(health\.headers|routes\.headers|routes\.requestHeaders\.set)\..*(authorization|cookie|key|token|secret|password)/i;
const DEEPEST = 7;

function placeOf(path: Path): string {
  const start = path[0] === 'services' ? 2 : path[0] === 'defaults' ? 1 : 0;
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
  } else if (path.length < DEEPEST && (Array.isArray(value) || isPlainObject(value))) {
    for (const [step, item] of Array.isArray(value) ? value.entries() : Object.entries(value))
      warnOfShortSecrets(item, findings, [...path, step]);
  }
}
