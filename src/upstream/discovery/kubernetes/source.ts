// Lists a Service's EndpointSlices, then watches from the list's version for as long as that can be trusted.
import { now } from '../../../core/time/alarm.js';
import { Pacer } from '../pacer.js';
import type { DiscoveryListener } from '../provider.js';
import type { SourceRequest, WatchedSource } from '../source.js';
import { Expired, MAX_SLICES, SliceApi, type SliceEvent } from './api.js';
import type { KubernetesSettings } from './options.js';
import { targetsOf, type Slice } from './slices.js';

const MAX_WATCH = 300_000;
/** A watch that ends sooner than this with no event has failed. */
const MIN_WATCH = 900;

export function kubernetesSource(settings: KubernetesSettings): WatchedSource {
  return { watch: (request, listener) => new SliceWatch(settings, request, listener).run() };
}

class SliceWatch {
  private readonly api: SliceApi;
  private readonly pacer = new Pacer();
  private slices = new Map<string, Slice>();
  private version = '';
  /** Lists in a row whose version the server has called too old. */
  private expiries = 0;

  constructor(
    private readonly settings: KubernetesSettings,
    private readonly request: SourceRequest,
    private readonly listener: DiscoveryListener,
  ) {
    this.api = new SliceApi(settings, request);
  }

  async run(): Promise<never> {
    try {
      for (;;) {
        const { slices, version } = await this.api.list();
        this.slices = new Map(slices.map((slice) => [slice.metadata.name, slice]));
        this.version = version;
        this.publish();
        while (await this.watch());
      }
    } catch (error) {
      throw this.api.failure(error);
    }
  }

  /** Resolves with whether the next watch can go on from where this one ended. */
  private async watch(): Promise<boolean> {
    await this.pacer.turn(this.request.signal);
    const seconds = Math.ceil(
      (Math.min(this.request.refreshInterval, MAX_WATCH) * (1 + Math.random())) / 1000,
    );
    const startedAt = now();
    let gotEvent = false;
    try {
      for await (const events of this.api.watch(this.version, seconds)) {
        gotEvent = true;
        this.expiries = 0;
        this.apply(events);
      }
    } catch (error) {
      if (error instanceof Expired && ++this.expiries < 3) return false;
      throw error;
    }
    this.expiries = 0;
    if (gotEvent) return true;
    const lasted = now() - startedAt;
    if (lasted < MIN_WATCH) throw new Error('the watch ended as soon as it began');
    // List again after a full watch with no bookmark: a server restored from backup ignores versions newer than its own.
    return lasted < seconds * 1000 * 0.9;
  }

  private apply(events: SliceEvent[]): void {
    for (const { type, object } of events) {
      this.version = object.metadata.resourceVersion ?? this.version;
      if (type === 'DELETED') this.slices.delete(object.metadata.name);
      else if (type !== 'BOOKMARK') this.slices.set(object.metadata.name, object);
    }
    if (events.some(({ type }) => type !== 'BOOKMARK')) this.publish();
  }

  private publish(): void {
    if (this.slices.size > MAX_SLICES) throw new Error(`the Service has more than ${MAX_SLICES} slices`);
    this.listener.update(targetsOf(this.slices.values(), this.settings, this.request));
  }
}
