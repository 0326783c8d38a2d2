// A service's pipeline and those of its variants, with the resources that they keep from one set of options to the next.
import type { PolicyContext } from '../core/policy/context.js';
import { Resources } from '../core/policy/resources.js';
import type { Pipeline, Siblings } from './compose.js';
import { claimHeadersOf, type ProxySettings } from './options.js';
import { parseOverridden } from './overrides.js';
import type { PolicyStatus } from './status.js';
import { borrowing, cachePartition, limitScope, Variant, type Endpoint, type Overrides } from './variant.js';

/** The most handlers that `with` makes. More would mean that it is being called for each request. */
const MAX_HANDLERS = 1000;

/** Builds one pipeline on the service's targets. */
type Compose = (
  settings: ProxySettings,
  keep: PolicyContext['keep'],
  siblings: Siblings,
  scope?: string,
  partition?: string,
) => Pipeline;

export class Pipelines {
  /** The service's own. It is there after the first `recompose`. */
  main!: Pipeline;

  private readonly resources = new Resources();
  private options!: Overrides;
  /** By name. */
  private variants = new Map<string, Variant>();
  private siblings!: Siblings;

  constructor(
    private readonly service: Endpoint,
    private readonly compose: Compose,
  ) {}

  get claimHeaders(): readonly string[] {
    return this.siblings.claimHeaders;
  }

  variant(name: string): Variant | undefined {
    return this.variants.get(name);
  }

  /** They are named by their order, so that copies of one program share their counts in a store. */
  addVariant(overrides: Overrides): Variant {
    if (this.variants.size >= MAX_HANDLERS)
      throw new RangeError(
        `A proxy can have ${MAX_HANDLERS} handlers; call with() once, not for each request`,
      );
    const name = String(this.variants.size + 1);
    const settings = parseOverridden(this.options, overrides);
    const { claimHeaders, caches } = this.siblings;
    const concernsOthers =
      claimHeadersOf(settings).some((header) => !claimHeaders.includes(header)) ||
      (overrides.cache !== undefined && !caches);
    if (concernsOthers) {
      this.recompose(this.main.settings, this.options, this.overrides().set(name, overrides));
      return this.variants.get(name)!;
    }
    const variant = new Variant(this.service);
    const renewal = variant.resources.renew();
    try {
      const keep = borrowing(this.resources, renewal, overrides);
      const partition = cachePartition(settings, this.main.settings);
      variant.pipeline = this.compose(settings, keep, this.siblings, limitScope(name, overrides), partition);
    } catch (error) {
      renewal.abort();
      throw error;
    }
    renewal.commit();
    variant.overrides = overrides;
    this.variants.set(name, variant);
    return variant;
  }

  /** Builds the service's pipeline and those of its variants. Either all of them take effect, or none. */
  recompose(
    settings: ProxySettings,
    options: Overrides,
    wanted: ReadonlyMap<string, Overrides> = this.overrides(),
  ): void {
    const planned = [...wanted].map(([name, overrides]) => {
      const variant = this.variants.get(name) ?? new Variant(this.service);
      const own = parseOverridden(options, overrides);
      return { name, overrides, variant, own, renewal: variant.resources.renew() };
    });
    const siblings: Siblings = {
      claimHeaders: [...new Set([settings, ...planned.map(({ own }) => own)].flatMap(claimHeadersOf))],
      caches: planned.some(({ overrides }) => overrides.cache !== undefined)
        ? () => this.allResources().flatMap((resources) => resources.get('cache') ?? [])
        : undefined,
    };
    const shared = this.resources.renew();
    const renewals = [shared, ...planned.map(({ renewal }) => renewal)];
    try {
      const pipeline = this.compose(settings, shared.keep, siblings);
      const pipelines = planned.map(({ name, overrides, own, renewal }) => {
        const keep = borrowing(shared, renewal, overrides);
        return this.compose(own, keep, siblings, limitScope(name, overrides), cachePartition(own, settings));
      });
      this.main = pipeline;
      planned.forEach(({ variant, overrides }, at) =>
        Object.assign(variant, { overrides, pipeline: pipelines[at] }),
      );
    } catch (error) {
      for (const renewal of renewals) renewal.abort();
      throw error;
    }
    for (const renewal of renewals) renewal.commit();
    for (const [name, { resources }] of this.variants) if (!wanted.has(name)) resources.renew().commit();
    this.variants = new Map(planned.map(({ name, variant }) => [name, variant]));
    this.siblings = siblings;
    this.options = options;
  }

  async ready(): Promise<void> {
    await Promise.all(this.allResources().map((resources) => resources.ready()));
  }

  async purge(pathPrefix: string | undefined): Promise<void> {
    await Promise.all(this.allResources().map((resources) => resources.purge(pathPrefix)));
  }

  policyStatus(): PolicyStatus {
    const status: PolicyStatus = this.resources.status();
    for (const { resources } of this.siblings.caches ? this.variants.values() : []) {
      const own = resources.get('cache')?.status?.() as PolicyStatus['cache'];
      const { entries = 0, bytes = 0 } = status.cache ?? {};
      if (own) status.cache = { entries: entries + own.entries, bytes: bytes + own.bytes };
    }
    return status;
  }

  async close(): Promise<void> {
    await Promise.all(this.allResources().map((resources) => resources.close()));
  }

  private overrides(): Map<string, Overrides> {
    return new Map([...this.variants].map(([name, { overrides }]) => [name, overrides]));
  }

  private allResources(): Resources[] {
    return [this.resources, ...[...this.variants.values()].map(({ resources }) => resources)];
  }
}
