import { z } from 'zod';
import { integer, policy } from '../../core/options/fields.js';

export interface CompressOptions {
  /** A body that is known to be shorter is sent as it is. Default 1024. */
  minBytes?: number;
  /** Media types, in which `*` stands for any text. Default: text, JSON, XML, JavaScript, WebAssembly and raw fonts. */
  types?: string[];
  /** Memory for the compressed copies of cache hits; 0 keeps none. Default 16 MiB. */
  maxCacheBytes?: number;
}

const TYPES = [
  'text/*',
  '*/*+json',
  '*/*+xml',
  'application/json',
  'application/x-ndjson',
  'application/xml',
  'application/yaml',
  'application/javascript',
  'application/x-javascript',
  'application/wasm',
  'font/otf',
  'font/ttf',
];

const TYPE = 'a media type such as "application/json" or "text/*", with no parameters';
const mediaType = z.string({ error: TYPE }).regex(/^[\w.+*-]+\/[\w.+*-]+$/, { error: TYPE });

export const compressOptions = policy({
  minBytes: integer(0).default(1024),
  types: z.array(mediaType).min(1).default(TYPES),
  maxCacheBytes: integer(0).default(16 * 1024 * 1024),
});

export type CompressSettings = NonNullable<z.output<typeof compressOptions>>;
