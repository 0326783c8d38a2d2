// Asks all of a service's brokers what they hold: a job, which may be on any of them, and their workers and depth.
import type { Destination } from '../../../brokers/broker.js';
import { errorReply, GatewayError } from '../../../core/http/errors.js';
import type { Exchange } from '../../../core/http/exchange.js';
import { stringifyJson } from '../../../core/http/json.js';
import { bufferReply, type Reply } from '../../../core/http/reply.js';
import type { Resource } from '../../../core/policy/context.js';
import { now } from '../../../core/time/alarm.js';
import type { TargetPool } from '../../targets/pool.js';
import type { Target } from '../../targets/target.js';
import type { Transport } from '../transport.js';
import { isJobId, mayRead } from './ids.js';
import type { BrokerOrigin } from './origin.js';

/** However often `status()` is called, a broker is asked no more often than this. */
const REFRESH_INTERVAL = 1000;

export class Inspector implements Resource {
  private readonly nextRefresh = new WeakMap<Target, number>();

  constructor(
    private readonly pool: TargetPool,
    private readonly transport: Transport,
    private readonly destination: Destination,
  ) {}

  /** It cannot wait, so the figures that it asks for show in a later status. */
  status(): Destination {
    for (const target of this.pool.targets) {
      if (now() >= (this.nextRefresh.get(target) ?? 0)) void this.refresh(target);
    }
    return { ...this.destination };
  }

  async jobStatus(exchange: Exchange, id: string): Promise<Reply> {
    const unknown = (): Reply => errorReply('not_found', 'The job is not known, or has expired');
    if (!isJobId(id) || !mayRead(exchange, id)) return unknown();
    let failure: GatewayError | undefined;
    const lookups = this.pool.targets.map(async (target) => {
      const status = await this.origin(target)
        .use(async (broker) => broker.jobStatus?.(this.destination, id))
        .catch((cause: unknown) => void (failure = new GatewayError('broker_unavailable', { cause })));
      return status ?? Promise.reject(new Error('Not on this broker'));
    });
    const found = await exchange.race(Promise.any(lookups).catch(() => undefined));
    // A broker that did not answer may have the job.
    if (!found && failure) throw failure;
    if (!found) return unknown();
    const { state, progress = null, result = null } = found;
    const body = Buffer.from(stringifyJson({ state, progress, result }));
    return bufferReply(200, 'application/json; charset=utf-8', body, { 'cache-control': 'no-store' });
  }

  private async refresh(target: Target): Promise<void> {
    this.nextRefresh.set(target, Infinity);
    target.load = await this.origin(target)
      .use((broker) => broker.inspect(this.destination))
      .catch(() => undefined);
    this.nextRefresh.set(target, now() + REFRESH_INTERVAL);
  }

  private origin(target: Target): BrokerOrigin {
    return this.transport.originOf(target) as BrokerOrigin;
  }
}
