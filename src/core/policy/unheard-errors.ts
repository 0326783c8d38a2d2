// A failure that nothing listens for would leave no trace but its status code.
import { asError, type ErrorCode, type GatewayError } from '../http/errors.js';

/** A service prints each error code at most once in this time. */
const PERIOD = 10_000;
const MAX_LENGTH = 500;

export class UnheardErrors {
  private readonly codes = new Map<ErrorCode, { printedAt: number; skipped: number }>();

  constructor(private readonly serviceId: string) {}

  print(error: GatewayError, target: string | undefined): void {
    const { code, status } = error;
    if (status < 500 || code === 'closing') return;
    const time = performance.now();
    const last = this.codes.get(code);
    if (last && time >= last.printedAt && time - last.printedAt < PERIOD) return void last.skipped++;
    this.codes.set(code, { printedAt: time, skipped: 0 });
    const where = target === undefined ? '' : ` at ${withoutSecrets(target)}`;
    const more = last?.skipped ? ` (and ${last.skipped} more since the last line)` : '';
    const line = `${this.serviceId}: ${code}${where}: ${withoutSecrets(causeOf(error))}${more}`;
    console.error(`[breakwater] ${line.replace(/[\p{Cc}\u2028\u2029]+/gu, ' ')}`);
  }
}

function causeOf({ cause, message }: GatewayError): string {
  if (cause === undefined) return message;
  // A name whose every address refuses gives an AggregateError with no message.
  const error = asError(cause instanceof AggregateError && !cause.message ? cause.errors[0] : cause);
  return String(error.message || error.name);
}

/** An error's message may quote a URL, a credential, or the text that JSON.parse refused. */
function withoutSecrets(text: string): string {
  return text
    .slice(0, MAX_LENGTH)
    .replace(/\?[^\s]+/g, '')
    .replace(/\/\/[^\s/]*@/g, '//')
    .replace(/\b(Bearer|Basic) \S+/gi, '$1 ...')
    .replace(/(\.\.\.)?".*"(\.\.\.)? is not valid JSON/s, 'the text is not valid JSON');
}
