import { sameSettings } from '../options/plain.js';
import type { PolicyContext, Resource } from './context.js';
import { BACKGROUND } from '../time/context.js';

interface Entry {
  settings: unknown;
  resource: Resource;
}

export interface Renewal extends Pick<Resources, 'find'> {
  keep: PolicyContext['keep'];
  /** Closes the earlier resources that were not kept. */
  commit(): void;
  /** Closes the new ones. */
  abort(): void;
}

/** Holds a service's resources, and carries them from one set of options to the next. */
export class Resources {
  private entries = new Map<string, Entry>();

  /** Starts on the next set. Until it is committed, the present resources stay. */
  renew(): Renewal {
    const before = this.entries;
    const after = new Map<string, Entry>();
    const settle = (kept: Map<string, Entry>, dropped: Map<string, Entry>): void => {
      this.entries = kept;
      for (const [name, entry] of dropped)
        if (kept.get(name) !== entry) void closeQuietly(entry.resource, false);
    };
    return {
      keep: <Kept extends object>(name: string, settings: unknown, create: () => Kept) => {
        const entry = matching(before, name, settings) ?? { settings, resource: BACKGROUND.run(create) };
        after.set(name, entry);
        return entry.resource as Kept;
      },
      find: (name, settings) => matching(after, name, settings)?.resource,
      commit: () => settle(after, before),
      abort: () => settle(before, after),
    };
  }

  find(name: string, settings: unknown): Resource | undefined {
    return matching(this.entries, name, settings)?.resource;
  }

  get(name: string): Resource | undefined {
    return this.entries.get(name)?.resource;
  }

  async ready(): Promise<void> {
    await Promise.all([...this.entries.values()].map(async ({ resource }) => resource.ready?.()));
  }

  async purge(pathPrefix: string | undefined): Promise<void> {
    await Promise.all([...this.entries.values()].map(async ({ resource }) => resource.purge?.(pathPrefix)));
  }

  status(): Record<string, unknown> {
    const reporting = [...this.entries].filter(([, { resource }]) => resource.status);
    return Object.fromEntries(reporting.map(([name, { resource }]) => [name, resource.status!()]));
  }

  async close(): Promise<void> {
    const entries = [...this.entries.values()];
    this.entries.clear();
    await Promise.all(entries.map(({ resource }) => closeQuietly(resource, true)));
  }
}

function matching(entries: Map<string, Entry>, name: string, settings: unknown): Entry | undefined {
  const entry = entries.get(name);
  return entry && sameSettings(entry.settings, settings) ? entry : undefined;
}

async function closeQuietly(resource: Resource, final: boolean): Promise<void> {
  try {
    await resource.close?.(final);
  } catch {
    // It is being let go either way, and the others must still close.
  }
}
