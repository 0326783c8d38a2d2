// Replies that never finish by themselves, and whose clients connect again. Waiting for one only delays a shutdown.
import type { ServerResponse } from 'node:http';

interface Caller {
  readonly res: ServerResponse | undefined;
}

/** Where a reply goes. A call from code has no response, so its exchange stands in. */
export type Recipient = ServerResponse | Caller;

export const recipientOf = (exchange: Caller): Recipient => exchange.res ?? exchange;

const enders = new WeakMap<Recipient, () => void>();
const draining = new WeakSet<Recipient>();

export function markEndless(recipient: Recipient, end: () => void): void {
  if (draining.has(recipient)) end();
  else enders.set(recipient, end);
}

/** Also ends a reply that only later turns out to be endless. */
export function endIfEndless(recipient: Recipient): void {
  const end = enders.get(recipient);
  enders.delete(recipient);
  draining.add(recipient);
  end?.();
}
