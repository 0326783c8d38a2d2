// The client's errors can name the user, so only their codes are passed on.
import { BrokerError } from '../broker.js';

export const ACCESS_REFUSED = 403;
export const NOT_FOUND = 404;
const RESOURCE_LOCKED = 405;
const PRECONDITION_FAILED = 406;
export const BLOCKED = 'is blocked by a memory or disk alarm';

export const codeOf = (error: unknown) => (error as { code?: string | number } | undefined)?.code;

export const unavailable = (why: string, sent = false) =>
  new BrokerError('unavailable', sent, `The AMQP broker ${why}`);

export const noWorker = (queue: string) =>
  new BrokerError('no_worker', false, `No worker listens on the queue ${queue}`);

export const tooLarge = () =>
  new BrokerError('too_large', false, 'The message is larger than the AMQP broker takes');

/** A fault of the settings, which waiting would not cure. */
export class Refused extends BrokerError {
  constructor(what: string) {
    super('unavailable', false, `The AMQP broker ${what}`);
  }
}

/** For a failure before any message left. */
export function notSent(error: unknown): BrokerError {
  if (error instanceof BrokerError) return error;
  const [code, text] = [codeOf(error), String(error)];
  if (code === ACCESS_REFUSED || text.includes('ACCESS-REFUSED')) return new Refused('refused access');
  if (text.includes('Expected ConnectionOpenOk')) return new Refused('refused the virtual host');
  if (code === RESOURCE_LOCKED || code === PRECONDITION_FAILED)
    return new Refused(`refused a queue or exchange (${code})`);
  if (/CERT|SIGNATURE|^ERR_(?:TLS|SSL)/.test(String(code)))
    return new Refused(`failed the TLS handshake (${String(code)})`);
  return unavailable(`is not available${code === undefined ? '' : ` (${String(code)})`}`);
}

export const ignore = (): void => {};
