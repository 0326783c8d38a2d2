import proxyAddr from 'proxy-addr';
import type { Trust } from '../core/http/client.js';

const entries = (list: string | string[]): string[] =>
  [list].flat().flatMap((item) => item.split(',').map((one) => one.trim()));

export function isTrustList(list: string | string[]): boolean {
  try {
    return Boolean(proxyAddr.compile(entries(list)));
  } catch {
    return false;
  }
}

/** The forms that Express's `trust proxy` takes. */
export function compileTrust(setting: boolean | number | string | string[] | Trust): Trust | undefined {
  if (setting === false) return undefined;
  if (setting === true) return () => true;
  if (typeof setting === 'number') return (_address, hop) => hop < setting;
  return typeof setting === 'function' ? setting : proxyAddr.compile(entries(setting));
}
