// A target cannot tell which route a request came by. So a header that carries a claim on one is removed on all.
import type { Stage } from '../../core/http/exchange.js';
import { anySpellingOf } from './spellings.js';
import { removeHeaders } from './stage.js';

export function reservedHeadersStage(names: readonly string[]): Stage {
  const isReserved = anySpellingOf(names);
  return (next) => (exchange) => {
    removeHeaders(exchange, isReserved);
    return next(exchange);
  };
}
