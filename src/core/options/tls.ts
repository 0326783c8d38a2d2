import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { z } from 'zod';
import { block, text } from './fields.js';

export interface TlsOptions {
  /** PEM certificates to trust in place of the system's. */
  ca?: string | Buffer | (string | Buffer)[];
  /** A PEM client certificate, for targets that ask for one. It needs `key`. */
  cert?: string | Buffer;
  key?: string | Buffer;
  /** The name to send in SNI and to check the certificate against. Default: the target's host name. */
  servername?: string;
  /** `false` accepts any certificate, so anyone on the way can read the traffic. Default `true`. */
  rejectUnauthorized?: boolean;
}

const error = 'the contents of a PEM file (not its path), as text or a Buffer';
const pem = z
  .union([z.string(), z.instanceof(Buffer)], { error })
  .refine((value) => value.includes('-----BEGIN '), { error });

/** Why OpenSSL refuses something, if it does. */
function refusal(load: () => unknown): string | undefined {
  try {
    load();
    return undefined;
  } catch (cause) {
    return (cause as Error).message;
  }
}

// Node passes over an authority that it cannot read, and every connection would then fail.
const authority = pem.refine(
  (value) => !value.includes('-----BEGIN ') || !refusal(() => new X509Certificate(value)),
  {
    error: 'a PEM certificate with its line breaks',
  },
);

export const tlsOptions = block({
  ca: z.union([authority, z.array(authority)], { error: `${error}, or a list of them` }).optional(),
  cert: pem.optional(),
  key: pem.optional(),
  servername: text().optional(),
  rejectUnauthorized: z.boolean().optional(),
}).superRefine(({ cert, key }, context) => {
  if (!cert !== !key) return context.addIssue('"cert" and "key" together, or neither');
  const reason = cert && context.issues.length === 0 && refusal(() => createSecureContext({ cert, key }));
  if (reason) context.addIssue(`a PEM certificate and its unencrypted key (${reason})`);
});
