// The admin port of a gateway with workers. It runs in the primary, and acts for them all.
import { createServer } from 'node:http';
import { GatewayError } from '../../core/http/errors.js';
import { MAX_DELAY } from '../../core/time/alarm.js';
import { within } from '../../core/time/within.js';
import type { WorkerCount } from '../../registry/status-page/gateway-view.js';
import { SAMPLE_INTERVAL } from '../../registry/status-page/recorder.js';
import { formatProcesses, formatPrometheus, readProcessMetrics } from '../../telemetry/metrics/prometheus.js';
import { reload, resultOf, type ActionResult, type AdminAction } from '../server/admin-actions.js';
import { serveAdmin, type AdminBackend, type AdminOwner } from '../server/admin.js';
import { bind } from '../server/bind.js';
import type { Reading } from './admin-reading.js';
import { Totals } from './admin-totals.js';
import type { Channel } from './channel.js';
import type { SharedState } from './shared-primary.js';

/** How long a scrape waits for a worker. */
const READ_TIMEOUT = 1000;

export class WorkersAdmin implements AdminBackend {
  readonly source = new Totals<Channel>();
  /** Workers whose reading is overdue. They are not asked again until it comes. */
  private readonly silent = new Set<Channel>();
  private stop: (() => void) | undefined;

  constructor(
    private readonly primary: AdminOwner & { readonly channels: Channel[] },
    private readonly count: number,
    private readonly shared: Pick<SharedState, 'setDrain'>,
  ) {}

  get workers(): WorkerCount {
    return { configured: this.count, answering: this.answering.length };
  }

  /** Resolves with the port's URL, if the config has one. */
  async listen(): Promise<string | undefined> {
    const { admin } = this.primary.config;
    if (!admin) return undefined;
    const server = createServer(serveAdmin(this.primary, this));
    const timer = setInterval(() => void this.refresh(), SAMPLE_INTERVAL).unref();
    this.stop = () => {
      clearInterval(timer);
      server.close().closeAllConnections();
    };
    return bind(server, admin);
  }

  close(): void {
    this.stop?.();
  }

  async refresh(): Promise<void> {
    await Promise.all(this.answering.map((channel) => this.read(channel)));
  }

  async metrics(): Promise<string> {
    const asked = this.answering.map((channel) =>
      channel.request('admin:process', undefined, READ_TIMEOUT).catch(() => []),
    );
    const [processes] = await Promise.all([
      Promise.all([readProcessMetrics('primary'), ...asked]),
      this.refresh(),
    ]);
    return formatPrometheus(this.source.services) + formatProcesses(processes.flat());
  }

  async perform(action: AdminAction): Promise<ActionResult> {
    if (action.type === 'reload') return resultOf(action, () => reload(this.primary.reloadFile));
    return resultOf(action, async () => {
      const { results, late } = await this.askAll(action);
      const done = results.find(({ ok }) => ok);
      // Workers report the drains that they apply, but none applies this to a target that discovery has removed.
      if (action.type === 'enable')
        this.shared.setDrain({ service: action.service, target: action.target, drained: false });
      await this.refresh();
      // One worker may learn of a service or target before another, so `not_found` counts only if all say it.
      for (const result of results)
        if (!result.ok && (!done || result.error !== 'not_found'))
          throw new GatewayError(result.error, { message: result.message });
      if (late.length > 0)
        throw new GatewayError('timeout', {
          message: `No answer from worker ${late.join(', ')}, which will act when it runs again`,
        });
      if (!done) throw new GatewayError('conflict', { message: 'No worker is running' });
      return done.message;
    });
  }

  private get answering(): Channel[] {
    return this.primary.channels.filter((channel) => !this.silent.has(channel));
  }

  private async askAll(action: AdminAction): Promise<{ results: ActionResult[]; late: number[] }> {
    const results: ActionResult[] = [];
    const late: number[] = [];
    await Promise.all(
      this.primary.channels.map((channel) =>
        channel.request('admin:act', action).then(
          (result) => results.push(result),
          () => channel.closed || late.push(channel.worker),
        ),
      ),
    );
    return { results, late };
  }

  private async read(channel: Channel): Promise<void> {
    const settle = (figures?: Reading): void => {
      if (figures) this.source.add(channel, figures);
      this.silent.delete(channel);
      this.merge();
    };
    const reading = channel.request('admin:read', undefined, MAX_DELAY).then(settle, () => settle());
    await within(READ_TIMEOUT, reading, `Worker ${channel.worker}`).catch(() => {
      this.silent.add(channel);
      this.merge();
    });
  }

  private merge(): void {
    this.source.merge(new Set(this.primary.channels), this.silent);
  }
}
