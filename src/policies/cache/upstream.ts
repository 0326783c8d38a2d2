// Asks the target for what the cache lacks, on an exchange of its own that no one client can end.
import type { Exchange, Handler } from '../../core/http/exchange.js';
import type { Reply } from '../../core/http/reply.js';
import { now } from '../../core/time/alarm.js';
import type { Entry } from './entry.js';
import { hasValidator } from './storable.js';
import { confirms, setConditions } from './validation.js';

export interface Fetched {
  reply: Reply;
  /** The entry that the reply, a 304, says is still good. */
  confirmed: Entry | undefined;
  /** Whether the client's own conditions were kept from the target, and so are still to be answered. */
  conditionsHeld: boolean;
  delay: number;
}

/** With `whole`, a 304 that only the client could use is not an answer. */
export async function fetchUpstream(
  next: Handler,
  fork: Exchange,
  stored: Entry | undefined,
  whole: boolean,
): Promise<Fetched> {
  const candidate = fork.method === 'GET' && stored && hasValidator(stored.head.headers) ? stored : undefined;
  const conditionsHeld = whole || candidate !== undefined;
  if (conditionsHeld) setConditions(fork.headers, candidate?.head.headers);
  const reply = await next(fork);
  const confirmed = reply.status === 304 ? candidate : undefined;
  if (!confirmed || confirms(reply.headers, confirmed.head.headers))
    return { reply, confirmed, conditionsHeld, delay: now() - fork.startedAt };
  fork.startClock(fork.startedAt);
  return fetchUpstream(next, fork, undefined, true);
}

/** For a refresh, which wants the whole reply whatever the request that set it off wanted. */
export function askForAll(fork: Exchange): void {
  if (fork.method === 'HEAD') fork.method = 'GET';
  for (const name of ['range', 'if-range', 'cache-control']) delete fork.headers[name];
}

/** Only the client that led a fetch is told of its target, and gets its sticky cookie. */
export function creditLeader(exchange: Exchange, { target, attempts, replyHeaders }: Exchange): void {
  exchange.target = target;
  exchange.attempts += attempts;
  for (const name in replyHeaders)
    for (const line of [replyHeaders[name]!].flat()) exchange.addReplyHeader(name, line);
}
