// Registries pass on whatever an instance said about itself, so an address is checked before it becomes a URL.
import { isIP } from 'node:net';
import { z } from 'zod';
import { authority, parseTargetUrl } from '../targets/address.js';

const HOST_NAME = /^[\w-][\w.-]{0,253}$/;

/** `protocol://host:port`, or nothing unless `host` is just a name or an address and `port` is a port. */
export function originOf(protocol: string, host: unknown, port: unknown): string | undefined {
  if (typeof host !== 'string' || typeof port !== 'number' || port < 1) return undefined;
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  if (!isIP(bare) && !HOST_NAME.test(host)) return undefined;
  const origin = `${protocol}://${authority(bare, port)}`;
  return parseTargetUrl(origin) && origin;
}

export function hostOption() {
  const error = 'a host name or an IP address, with no scheme or port';
  return z.string({ error }).refine((host) => originOf('http', host, 80), { error });
}

export function tokenOption() {
  const error = 'a token with no spaces inside it';
  // One that was read from a file often ends with a line break.
  return z
    .string({ error })
    .trim()
    .regex(/^[\x21-\x7e]*$/, { error });
}
