import { LRUCache } from 'lru-cache';
import { clientAddress } from '../../core/http/client.js';
import { errorReply } from '../../core/http/errors.js';
import type { Stage } from '../../core/http/exchange.js';
import { anyNetworkOf, parseNetwork } from './networks.js';
import type { IpFilterSettings } from './options.js';

const MAX_REMEMBERED = 1000;

export function ipFilterStage({ allow, deny = [] }: IpFilterSettings): Stage {
  const isAllowed = allow ? anyNetworkOf(allow) : () => true;
  const isDenied = anyNetworkOf(deny);
  const verdicts = new LRUCache<string, boolean>({
    max: MAX_REMEMBERED,
    memoMethod: (address) => {
      // A client that resets its connection at once has no address, and must not get past `deny` that way.
      const client = parseNetwork(address);
      return client !== undefined && isAllowed(client) && !isDenied(client);
    },
  });
  return (next) => (exchange) =>
    verdicts.memo(clientAddress(exchange.received, exchange.trust))
      ? next(exchange)
      : Promise.resolve(errorReply('forbidden', 'This address is not allowed'));
}
