import { networkInterfaces } from 'node:os';
import { expect } from 'vitest';
import { eventually } from '../../support/client.js';
import { makeProxy, record } from '../../support/servers.js';

export const urlsOf = (proxy) => Object.keys(proxy.status().targets).sort();

/** A watching provider that the test speaks for. With `first`, each call reports that list at once. */
export function manualWatch(first?) {
  const calls = [];
  return {
    calls,
    watch({ signal }, listener) {
      calls.push({ signal, listener });
      if (first) listener.update(first);
    },
    update: (targets) => calls.at(-1).listener.update(targets),
    error: (error) => calls.at(-1).listener.error(error),
  };
}

export const local = (...ports) => ports.map((port) => `http://127.0.0.1:${port}`).sort();

export const expectUrls = (proxy, urls) => eventually(() => expect(urlsOf(proxy)).toEqual(urls));

export const expectError = (proxy, text) =>
  eventually(() => expect(proxy.status().discovery.lastError).toMatch(text));

/** A proxy that has had its first answer. */
export async function discovered(discovery, more?) {
  const proxy = makeProxy({ discovery: { ...discovery, ...more } });
  const errors = record(proxy, 'discovery-error');
  await proxy.ready();
  return { proxy, errors };
}

export const weightsOf = (proxy) =>
  Object.fromEntries(urlsOf(proxy).map((url) => [url, proxy.status().targets[url].weight]));

export const hasIPv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
