// Keys that are given as PEM text. The key decides the algorithm, never the token alone.
import { createPublicKey, type KeyObject } from 'node:crypto';
import type { Keys } from './verify.js';

const RSA = ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'];
export const MIN_RSA_BITS = 2048;
const CURVES: Record<string, string[]> = {
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
};

function algorithmsOf({ asymmetricKeyType: type, asymmetricKeyDetails: details }: KeyObject): string[] {
  if (type === 'rsa') return details!.modulusLength! >= MIN_RSA_BITS ? RSA : [];
  if (type === 'ec') return CURVES[details!.namedCurve!] ?? [];
  return type === 'ed25519' ? ['EdDSA', 'Ed25519'] : [];
}

/** None for text that is no usable public key. Node would take a private one too, which has no place here. */
export function algorithmsOfPem(pem: string): string[] {
  try {
    return pem.includes('PRIVATE KEY') ? [] : algorithmsOf(createPublicKey(pem));
  } catch {
    return [];
  }
}

export function publicKeys(pems: readonly string[]): Keys {
  const keys = pems.map((pem) => createPublicKey(pem));
  return ({ alg }) => Promise.resolve(keys.filter((key) => algorithmsOf(key).includes(alg)));
}
