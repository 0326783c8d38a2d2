// What an instance may say about itself, and how that is kept in a store.
import { isIP } from 'node:net';
import { z } from 'zod';
import { integer, port } from '../../core/options/fields.js';
import { isPlainObject } from '../../core/options/plain.js';
import { authority, parseTargetUrl } from '../../upstream/targets/address.js';

const MAX_META_BYTES = 1024;

const matching = (pattern: RegExp, error: string) => z.string({ error }).regex(pattern, { error });

const HOST = 'a host name or an IP address, with no port or brackets';

export const instanceFields = {
  name: matching(
    /^[a-z\d][\w.-]{0,63}$/i,
    'up to 64 letters, digits, ".", "_" and "-", starting with a letter or digit',
  ),
  id: matching(/^[!-~]{1,260}$/, 'up to 260 ASCII characters, with no space'),
  host: z.string({ error: HOST }).refine(isHost, { error: HOST }),
  port: port(),
  pid: integer(0),
  meta: z.custom<Record<string, unknown>>(isMeta, {
    error: `an object of at most ${MAX_META_BYTES} bytes as JSON`,
  }),
};

const instance = z.object({
  ...instanceFields,
  pid: instanceFields.pid.optional(),
  meta: instanceFields.meta.optional(),
});

export type Instance = z.output<typeof instance>;

export function isHost(host: string): boolean {
  const plausible = isIP(host) !== 0 || /^\w[\w.-]{0,252}$/.test(host);
  return plausible && parseTargetUrl(`http://${authority(host, 1)}`) !== undefined;
}

function isMeta(value: unknown): boolean {
  try {
    return isPlainObject(value) && Buffer.byteLength(JSON.stringify(value)) <= MAX_META_BYTES;
  } catch {
    return false;
  }
}

/** A name has no slash, so no two instances share a key. */
export const instanceKey = ({ name, id }: Pick<Instance, 'name' | 'id'>): string => `${name}/${id}`;

/** A record without `instance` is a tombstone. A missing key could also mean that the store lost its data. */
const stored = z.object({ version: z.literal(1), instance: instance.optional() });

export const encodeInstance = (instance?: Instance): string => JSON.stringify({ version: 1, instance });

/** Throws unless the text is a record for this key. */
export function decodeInstance(key: string, text: string): Instance | undefined {
  try {
    const { instance } = stored.parse(JSON.parse(text));
    if (!instance || instanceKey(instance) === key) return instance;
  } catch {
    // Reported below, like a record for another key.
  }
  throw new Error('A registration in the store is not valid, and is being ignored');
}
