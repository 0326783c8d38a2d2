// The client's errors can name the user, so only their codes are passed on.
import { BrokerError } from '../broker.js';

export const ACCESS_REFUSED = 403;
export const NOT_FOUND = 404;
export const BLOCKED = 'is blocked by a memory or disk alarm';

export const codeOf = (error: unknown): unknown => (error as { code?: unknown } | undefined)?.code;

export const unavailable = (why: string, sent = false) =>
  new BrokerError('unavailable', sent, `The AMQP broker ${why}`);

export const noWorker = (queue: string) =>
  new BrokerError('no_worker', false, `No worker listens on the queue ${queue}`);

export const tooLarge = () =>
  new BrokerError('too_large', false, 'The message is larger than the AMQP broker takes');

/** For a failure before any message left. */
export function notSent(error: unknown): BrokerError {
  if (error instanceof BrokerError) return error;
  const code = codeOf(error);
  if (code === ACCESS_REFUSED || String(error).includes('ACCESS-REFUSED')) {
    return unavailable('refused access');
  }
  return unavailable(`is not available${code === undefined ? '' : ` (${String(code)})`}`);
}

export const ignore = (): void => {};
