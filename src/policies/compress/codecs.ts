import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import type { Coding } from '../../core/http/accept-encoding.js';

type Done = (error: Error | null, bytes: Buffer) => void;

interface Codec {
  whole(bytes: Buffer, done: Done): void;
  wholeSync(bytes: Buffer): Buffer;
  /** Flushes after every write, so that an event is never held back. */
  stream(): Transform;
}

/** Node has these from 22.15 on. */
interface Zstd {
  zstdCompress(bytes: Buffer, options: object, done: Done): void;
  zstdCompressSync(bytes: Buffer, options: object): Buffer;
  createZstdCompress?(options: object): Transform;
  constants: { ZSTD_e_flush: number; ZSTD_c_windowLog: number };
}

const { constants } = zlib;
const zstd = zlib as unknown as Zstd;

/** 256 KiB. The default windows would cost megabytes for each open stream. */
const WINDOW_BITS = 18;
// Brotli's default quality, 11, is meant for build tools and is far too slow for a reply.
const BROTLI = { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: WINDOW_BITS };
const ZSTD = { [zstd.constants.ZSTD_c_windowLog]: WINDOW_BITS };

const CODECS: Record<Coding, Codec> = {
  br: {
    whole: (bytes, done) => zlib.brotliCompress(bytes, { params: BROTLI }, done),
    wholeSync: (bytes) => zlib.brotliCompressSync(bytes, { params: BROTLI }),
    stream: () => zlib.createBrotliCompress({ params: BROTLI, flush: constants.BROTLI_OPERATION_FLUSH }),
  },
  zstd: {
    whole: (bytes, done) => zstd.zstdCompress(bytes, { params: ZSTD }, done),
    wholeSync: (bytes) => zstd.zstdCompressSync(bytes, { params: ZSTD }),
    stream: () => zstd.createZstdCompress!({ params: ZSTD, flush: zstd.constants.ZSTD_e_flush }),
  },
  gzip: {
    whole: (bytes, done) => zlib.gzip(bytes, done),
    wholeSync: (bytes) => zlib.gzipSync(bytes),
    stream: () => zlib.createGzip({ flush: constants.Z_SYNC_FLUSH }),
  },
};

export const OFFERED: readonly Coding[] = zstd.createZstdCompress ? ['br', 'zstd', 'gzip'] : ['br', 'gzip'];

/** For the whole process, since each holds native memory. Past it, replies go out uncompressed. */
const MAX_COMPRESSORS = 512;
let compressors = 0;

export const hasRoom = (): boolean => compressors < MAX_COMPRESSORS;

/** Up to this size, passing a body to Node's thread pool and back costs more than compressing it here. */
const MAX_SYNC_BYTES = 16 * 1024;

export async function compressWhole(coding: Coding, bytes: Buffer): Promise<Buffer> {
  if (bytes.length <= MAX_SYNC_BYTES) return CODECS[coding].wholeSync(bytes);
  compressors++;
  return new Promise<Buffer>((resolve, reject) =>
    CODECS[coding].whole(bytes, (error, result) => (error ? reject(error) : resolve(result))),
  ).finally(() => compressors--);
}

/** The caller must end or destroy it. */
export function openCompressor(coding: Coding): Transform {
  const compressor = CODECS[coding].stream();
  compressors++;
  return compressor.once('close', () => compressors--);
}
