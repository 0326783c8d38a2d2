// The bytes that a shared store holds: "BWC", a checksum, a version, the length of some JSON, the JSON, and a body.
// The checksum covers the key too, and its place is the same in every version.
import { crc32 } from 'node:zlib';
import { NO_BYTES } from '../../core/http/no-bytes.js';
import type { Generation } from './entries.js';
import type { EntryHead } from './entry.js';

const MAGIC = 'BWC';
const VERSION = 1;
const CHECKSUM_AT = 3;
const VERSION_AT = 7;
const LENGTH_AT = 8;
const JSON_AT = 12;

export type StoredRecord =
  | ({ kind: 'generation' } & Generation)
  | { kind: 'entry'; token: string; head: EntryHead }
  /** Stands where the entry would be, and says what its variants are filed by. */
  | { kind: 'vary'; names: readonly string[] }
  /** The mounts that a service's gateways have cached replies under. */
  | { kind: 'mounts'; names: readonly string[] };

export function encodeRecord(key: string, record: StoredRecord, body: Buffer = NO_BYTES): Buffer {
  const json = Buffer.from(JSON.stringify(record));
  const bytes = Buffer.concat([Buffer.alloc(JSON_AT), json, body]);
  bytes.write(MAGIC, 'latin1');
  bytes.writeUInt8(VERSION, VERSION_AT);
  bytes.writeUInt32BE(json.length, LENGTH_AT);
  bytes.writeUInt32BE(checksum(key, bytes), CHECKSUM_AT);
  return bytes;
}

/** Throws if the bytes are damaged. A sound record from another release is `undefined`. */
export function decodeRecord(key: string, bytes: Buffer): (StoredRecord & { body: Buffer }) | undefined {
  if (
    !Buffer.isBuffer(bytes) ||
    bytes.length <= VERSION_AT ||
    bytes.toString('latin1', 0, CHECKSUM_AT) !== MAGIC ||
    bytes.readUInt32BE(CHECKSUM_AT) !== checksum(key, bytes)
  ) {
    throw new Error('A cache entry in the store is corrupt, and was ignored');
  }
  if (bytes[VERSION_AT] !== VERSION) return undefined;
  const bodyAt = JSON_AT + bytes.readUInt32BE(LENGTH_AT);
  const record = JSON.parse(bytes.toString('utf8', JSON_AT, bodyAt)) as StoredRecord;
  return { ...record, body: bytes.subarray(bodyAt) };
}

const checksum = (key: string, bytes: Buffer): number => crc32(bytes.subarray(VERSION_AT), crc32(key));
