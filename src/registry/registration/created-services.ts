// Decides which names may register, and creates and removes the services that registrations bring about.
import { GatewayError } from '../../core/http/errors.js';
import { now } from '../../core/time/alarm.js';
import type { RegistrationSettings } from './options.js';
import type { InstanceTable } from './table.js';

/** What registrations need of their registry. */
export interface ServiceDirectory {
  has(id: string): boolean;
  /** Whether any service takes its targets from this name's registrations. */
  follows(name: string): boolean;
  create(name: string): void;
  remove(id: string): void;
}

export class CreatedServices {
  /** When each was last seen to have an instance. */
  private readonly usedAt = new Map<string, number>();

  constructor(private readonly directory: ServiceDirectory) {}

  made(id: string): boolean {
    return this.usedAt.has(id);
  }

  /** The program has configured or removed the service itself. */
  disown(id: string): void {
    this.usedAt.delete(id);
  }

  /** Makes sure that a service follows the name, or throws the reason why none may. */
  admit(name: string, { createServices, maxServices }: RegistrationSettings): void {
    const { directory, usedAt } = this;
    if (!this.made(name)) {
      // A service with another id counts too: a second one for the same instances would bypass its `auth`.
      if (directory.follows(name)) return;
      if (directory.has(name)) {
        throw new GatewayError('conflict', {
          message: `name: the service "${name}" gets its targets in another way`,
        });
      }
      if (!createServices) {
        throw new GatewayError('conflict', { message: `name: no service is configured for "${name}"` });
      }
      if (usedAt.size >= maxServices) {
        throw new GatewayError('overloaded', {
          message: `name: the limit of ${maxServices} services (maxServices) is reached`,
        });
      }
      directory.create(name);
    }
    usedAt.set(name, now());
  }

  /** Creates the services for names that came through a store, and removes those that have long been empty. */
  reconcile(table: InstanceTable, settings: RegistrationSettings): void {
    for (const [name, usedAt] of this.usedAt) {
      if (!table.has(name) && now() - usedAt >= settings.removeAfter) this.directory.remove(name);
    }
    for (const name of table.names()) {
      try {
        this.admit(name, settings);
      } catch {
        // Another gateway took the name, but this one may not. An instance that calls here is told why.
      }
    }
  }
}
