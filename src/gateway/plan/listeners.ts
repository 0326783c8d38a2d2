import type { Certificate } from '../server/certificates.js';
import type { CertificateFiles, ListenSettings } from '../server/options.js';
import type { Findings, Path } from './findings.js';
import { checkPair } from './services.js';

export interface ListenerPlan extends ListenSettings {
  /** Its place in the config, for messages. */
  path: Path;
  /** Empty without TLS. */
  certificates: Certificate[];
}

type Address = Pick<ListenSettings, 'host' | 'port'>;

export const sameAddress = (a: Address, b: Address): boolean =>
  a.port !== 0 && a.port === b.port && a.host === b.host;

export function planListeners(given: ListenSettings | ListenSettings[], findings: Findings): ListenerPlan[] {
  const listeners = placed(given, ['listen']).map(([settings, path]) => ({
    ...settings,
    path,
    certificates: placed(settings.tls ?? [], [...path, 'tls']).flatMap(([files, at]) =>
      readCertificate(files, at, findings),
    ),
  }));
  for (const [index, listener] of listeners.entries()) {
    const { path, port, tls, redirectToHttps } = listener;
    if (listeners.slice(0, index).some((earlier) => sameAddress(earlier, listener)))
      findings.expected([...path, 'port'], port, 'a port that no other listener has');
    if (redirectToHttps && tls) findings.add([...path, 'redirectToHttps'], 'cannot go with "tls"');
    if (redirectToHttps === true && !listeners.some((other) => other.tls))
      findings.add([...path, 'redirectToHttps'], 'needs a listener with "tls", or a port in place of true');
  }
  return listeners;
}

/** One value or a list of them, each with its path. */
function placed<Item>(given: Item | Item[], path: Path): [Item, Path][] {
  return Array.isArray(given) ? given.map((item, index) => [item, [...path, index]]) : [[given, path]];
}

function readCertificate(files: CertificateFiles, path: Path, findings: Findings): Certificate[] {
  const cert = findings.readPem([...path, 'certFile'], files.certFile);
  const key = findings.readPem([...path, 'keyFile'], files.keyFile);
  if (!cert || !key) return [];
  checkPair({ cert, key }, path, findings);
  return [{ cert, key }];
}
