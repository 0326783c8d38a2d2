import type { Sticky } from '../balancing/sticky.js';
import type { Exchange } from '../../core/http/exchange.js';
import type { Reply } from '../../core/http/reply.js';
import type { Counters } from '../../core/policy/counters.js';
import type { Reporter } from '../../core/policy/events.js';
import type { Hedging } from '../resilience/hedging.js';
import type { FailoverSettings } from '../resilience/options.js';
import type { RetryBudget } from '../resilience/retry-budget.js';
import type { PathLearner } from '../resilience/path-learner.js';
import type { AttemptObserver } from '../targets/attempt.js';
import type { Transport } from '../transport/transport.js';
import type { Selector } from './selector.js';

/** All that forwarding a request needs, under one set of options. */
export interface Upstream {
  selector: Selector;
  transport: Transport;
  sticky: Sticky | undefined;
  failover: FailoverSettings | undefined;
  budget: RetryBudget | undefined;
  hedging: Hedging | undefined;
  paths: PathLearner;
  /** Under the preset, a retry is made and believed only where it cannot leave the client worse off. */
  cautious: boolean;
  /** Infinity for none. */
  attemptTimeout: number;
  preserveHostHeader: boolean;
  /** Maps what the reply says of the target's address to the public one. */
  rewriteReply(reply: Reply, exchange: Exchange): void;
  observers: readonly AttemptObserver[];
  /** Those of the observers that do not judge targets. */
  bystanders: readonly AttemptObserver[];
  events: Reporter;
  counters: Counters;
}
