// Runs a gateway as this process. Messages go to stderr, which leaves stdout to the access log.
import type { Addresses, Lifecycle } from '../gateway/lifecycle.js';
import type { Primary } from '../gateway/workers/primary.js';
import { asError } from '../core/http/errors.js';
import { reportEvents } from './report-events.js';

/** Under npm one Ctrl-C arrives twice: from the terminal, and forwarded by npm. */
const DUPLICATE_SIGNAL_WINDOW = 500;

/** `onListening` runs before the addresses are printed, so whoever reads them finds everything in place. */
export async function run(
  gateway: Lifecycle | Primary,
  onListening?: (addresses: Addresses) => void,
): Promise<void> {
  // Keep serving if stderr is closed.
  process.stderr.on('error', () => {});
  // Workers report their own.
  if ('registry' in gateway) reportEvents(gateway.registry);
  let stoppedAt: number | undefined;
  const stop = (signal: NodeJS.Signals): void => {
    if (stoppedAt !== undefined) {
      if (signal === 'SIGINT' && Date.now() - stoppedAt > DUPLICATE_SIGNAL_WINDOW) process.exit(130);
      return;
    }
    stoppedAt = Date.now();
    console.error(`Draining.${signal === 'SIGINT' ? ' Press Ctrl-C again to stop at once.' : ''}`);
    gateway.close().then(
      () => exit(0, 'Stopped.'),
      (error) => exit(1, asError(error).message),
    );
  };
  process.on('SIGTERM', stop).on('SIGINT', stop);

  const addresses = await gateway.listen().catch((error: unknown) => {
    // A signal during the start cuts it short, which is no failure.
    if (stoppedAt === undefined) throw error;
  });
  if (!addresses) return;
  onListening?.(addresses);
  const { urls, adminUrl } = addresses;
  console.error(
    `Breakwater is listening on ${urls.join(', ')}${adminUrl ? `\nStatus page and metrics: ${adminUrl}` : ''}`,
  );
}

/** How long logs get to be written, if a plugin has left something that keeps the process alive. */
const LOG_FLUSH_TIMEOUT = 1000;

function exit(code: number, message: string): void {
  console.error(message);
  process.exitCode = code;
  setTimeout(() => process.exit(), LOG_FLUSH_TIMEOUT).unref();
}
