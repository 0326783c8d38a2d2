// Checks that a caller of the registration API has the secret: by showing it, or by signing with it.
import type { IncomingMessage } from 'node:http';
import { GatewayError } from '../../core/http/errors.js';
import { headerText } from '../../core/http/headers.js';
import { secretMatcher } from '../../core/http/secrets.js';
import { NONCE_HEADER, sign, SIGNATURE_HEADER, TIME_HEADER } from './signature.js';

/** How far a signature's time may be from ours, in seconds. */
const MAX_SKEW = 60;
/** A signature is good for twice the skew, and gateways that share a store may disagree about the time too. */
export const SIGNATURE_LIFE = 3 * MAX_SKEW * 1000;

export function unauthorized(message: string, scheme = 'Breakwater-HMAC'): GatewayError {
  return new GatewayError('unauthorized', { message, headers: { 'www-authenticate': scheme } });
}

export function checkBearer(req: IncomingMessage, secrets: string[]): void {
  const given = /^Bearer +(.+)$/i.exec(req.headers.authorization ?? '')?.[1] ?? '';
  if (!secretMatcher(secrets)(given))
    throw unauthorized('Send the secret as "Authorization: Bearer <secret>"', 'Bearer');
}

/** Returns the signature, which the caller must not accept twice. */
export async function checkSignature(
  req: IncomingMessage,
  secrets: string[],
  path: string,
  readBody: () => Promise<Buffer>,
): Promise<string> {
  const header = (name: string, form: RegExp): string => {
    const value = headerText(req.headers[name]) ?? '';
    if (!form.test(value))
      throw unauthorized(`Requests must be signed (hmac), and ${name} is missing or not valid`);
    return value;
  };
  const signature = header(SIGNATURE_HEADER, /^[\da-f]{64}$/i).toLowerCase();
  const timestamp = header(TIME_HEADER, /^\d{1,16}$/);
  const nonce = header(NONCE_HEADER, /^[\w-]{8,64}$/);
  const signed = { method: req.method!, path, timestamp, nonce, body: await readBody() };
  if (Math.abs(Date.now() / 1000 - Number(timestamp)) > MAX_SKEW) {
    throw unauthorized(`${TIME_HEADER} is more than ${MAX_SKEW} seconds from the gateway's clock`);
  }
  const matches = secretMatcher(secrets.map((secret) => sign(secret, signed)));
  if (!matches(signature)) {
    throw unauthorized('The signature does not match. Check the secret, and send the JSON without spaces');
  }
  return signature;
}
