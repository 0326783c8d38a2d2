// Checks a JWT with jose. Its errors carry the token's claims, so none of them goes further than this file.
import { webcrypto, type KeyObject } from 'node:crypto';
import type { CryptoKey, JWTVerifyOptions } from 'jose' with { 'resolution-mode': 'import' };
import type * as JoseModule from 'jose' with { 'resolution-mode': 'import' };
import { LRUCache } from 'lru-cache';

export type Claims = Record<string, unknown>;

/** `unknown-key` may mean that the issuer has a key that is newer than ours. */
export type Refusal = 'invalid' | 'expired' | 'unknown-key';

export interface TokenHeader {
  alg: string;
  kid?: string;
}

/** The keys that may have signed a token with this header. */
export type Keys = (header: TokenHeader) => Promise<(CryptoKey | KeyObject)[]>;

export type Rules = JWTVerifyOptions & { algorithms: string[]; clockTolerance?: number };

type Jose = typeof JoseModule;

const MAX_TOKEN_LENGTH = 16 * 1024;
/** Seconds. Issuers set `nbf` to their own present, so a clock slightly behind would refuse every fresh token. */
const NBF_LEEWAY = 5;
const COMPACT = /^[\w-]+\.[\w-]+\.[\w-]+$/;

let loading: Promise<Jose> | undefined;
export const loadJose = (): Promise<Jose> => (loading ??= import('jose'));

export const isWellFormed = (token: string): boolean =>
  token.length <= MAX_TOKEN_LENGTH && COMPACT.test(token);

/** Rejects only when the fault is in the keys. */
export async function verifyToken(token: string, keys: Keys, rules: Rules): Promise<Claims | Refusal> {
  if (!isWellFormed(token)) return 'invalid';
  const jose = await loadJose();
  const header = readHeader(jose, token, rules);
  if (!header) return 'invalid';
  const candidates = await keys(header);
  // jose has one tolerance for both times, so `exp` is checked again without the leeway.
  const { clockTolerance = 0 } = rules;
  const lenient = { ...rules, clockTolerance: Math.max(clockTolerance, NBF_LEEWAY) };
  for (const key of candidates) {
    try {
      const { payload } = await jose.jwtVerify(token, key, lenient);
      return Date.now() >= ((payload.exp ?? Infinity) + clockTolerance) * 1000 ? 'expired' : payload;
    } catch (error) {
      if (!(error instanceof jose.errors.JOSEError)) throw error;
      if (error.code === 'ERR_JWS_SIGNATURE_VERIFICATION_FAILED') continue;
      return error.code === 'ERR_JWT_EXPIRED' ? 'expired' : 'invalid';
    }
  }
  return candidates.length === 0 || header.kid === undefined ? 'unknown-key' : 'invalid';
}

function readHeader(jose: Jose, token: string, { algorithms }: Rules): TokenHeader | undefined {
  try {
    const { alg, kid } = jose.decodeProtectedHeader(token);
    const usable = algorithms.includes(alg!) && (kid === undefined || typeof kid === 'string');
    return usable ? { alg: alg!, kid } : undefined;
  } catch {
    return undefined;
  }
}

/** Gives the keys for a list of secrets. It keeps those that it has imported, which costs as much as a check. */
export function secretKeyring(): (secrets: readonly string[]) => Keys {
  const imported = new LRUCache<string, Promise<CryptoKey>>({ max: 64 });
  const keyFor = (secret: string, alg: string): Promise<CryptoKey> => {
    let key = imported.get(alg + secret);
    if (!key) {
      const algorithm = { name: 'HMAC', hash: `SHA-${alg.slice(2)}` };
      key = webcrypto.subtle.importKey('raw', Buffer.from(secret), algorithm, false, ['verify']);
      imported.set(alg + secret, key);
    }
    return key;
  };
  return (secrets) => (header) => Promise.all(secrets.map((secret) => keyFor(secret, header.alg)));
}
