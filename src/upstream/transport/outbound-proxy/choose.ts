// Says which outbound proxy, if any, stands between the gateway and a target.
import { parseTargetUrl, type Address } from '../../targets/address.js';
import { codedError } from '../types.js';

const environmentRules = () => require('proxy-from-env') as { getProxyForUrl(url: string): string };

export function parseProxyUrl(text: string): Address | undefined {
  const proxy = parseTargetUrl(text);
  return proxy?.basePath === '' ? proxy : undefined;
}

/** A variable that cannot be used gives an error, since going direct instead would get round the proxy. */
export function chooseProxy(setting: string, target: Address): Address | Error | undefined {
  if (target.socketPath !== undefined || target.brokerUrl !== undefined) return undefined;
  const url = setting === 'env' ? environmentRules().getProxyForUrl(target.origin) : setting;
  if (url === '') return undefined;
  return (
    parseProxyUrl(url) ??
    codedError('EINVAL', 'The outbound proxy in the environment is not an http:// or https:// URL')
  );
}
