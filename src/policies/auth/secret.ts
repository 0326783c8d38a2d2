import { GatewayError } from '../../core/http/errors.js';
import { secrets, type ServiceSecret } from './options.js';

/** Calls a `secret` function, and holds what it gives to the same rules as the option. */
export async function askForSecrets(ask: Extract<ServiceSecret, () => unknown>): Promise<string[]> {
  try {
    const given = secrets.safeParse(await ask());
    if (given.success) return [given.data].flat();
    throw new TypeError(
      'The "secret" function must give a shared secret that is not empty, or a list of them',
    );
  } catch (cause) {
    throw new GatewayError('hook_failed', {
      message: 'The secret for service tokens is not available',
      cause,
    });
  }
}
