import { X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext } from 'node:tls';

export interface Certificate {
  cert: string;
  key: string;
}

export type ChooseContext = (servername: string) => SecureContext | undefined;

/** Chooses by the names in the certificates, an exact one before a wildcard. `undefined` leaves the server's own. */
export function chooseByName(certificates: readonly Certificate[]): ChooseContext {
  if (certificates.length < 2) return () => undefined;
  const all = certificates.map((pair) => ({
    names: new X509Certificate(pair.cert),
    context: createSecureContext(pair),
  }));
  return (servername) => {
    // checkHost throws on some other text, and reads a leading dot as "any subdomain".
    if (!/^\w[\w.-]*$/.test(servername)) return undefined;
    const name = servername.replace(/\.$/, '');
    // OpenSSL's wildcard does not cover an underscore, though that of clients does.
    const label = name.replace(/^[^.]+/, (first) => first.replaceAll('_', '-'));
    const found =
      all.find(({ names }) => names.checkHost(name, { wildcards: false })) ??
      all.find(({ names }) => names.checkHost(label)?.includes('*'));
    return found?.context;
  };
}
