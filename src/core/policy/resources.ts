import { sameSettings } from '../options/plain.js';
import type { PolicyContext, Resource } from './context.js';
import { BACKGROUND } from '../time/context.js';

interface Entry {
  settings: unknown;
  resource: Resource;
}

/** Holds a service's resources, and carries them from one set of options to the next. */
export class Resources {
  private entries = new Map<string, Entry>();

  /** Runs `compose`, then closes what it did not keep. If it throws, the present resources stay. */
  renew<Result>(compose: (keep: PolicyContext['keep']) => Result): Result {
    const before = this.entries;
    const after = new Map<string, Entry>();
    try {
      const result = compose(<Kept extends object>(name: string, settings: unknown, create: () => Kept) => {
        const known = before.get(name);
        const entry =
          known && sameSettings(known.settings, settings)
            ? known
            : { settings, resource: BACKGROUND.run(create) };
        after.set(name, entry);
        return entry.resource as Kept;
      });
      this.entries = after;
      return result;
    } finally {
      for (const [name, entry] of this.entries === after ? before : after) {
        if (this.entries.get(name) !== entry) void closeQuietly(entry.resource, false);
      }
    }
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

async function closeQuietly(resource: Resource, final: boolean): Promise<void> {
  try {
    await resource.close?.(final);
  } catch {
    // It is being let go either way, and the others must still close.
  }
}
