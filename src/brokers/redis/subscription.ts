// Keeps a reader going on a connection of its own, since a blocking read stalls everything else.
import type { Redis } from 'ioredis';
import type { Subscription } from '../broker.js';
import type { Server } from './client.js';
import { Link } from './link.js';
import { pause, whenUp } from './waiting.js';

export interface Reader {
  /** Called first, and again after each failure. */
  join(client: Redis): Promise<void>;
  /** Gives the work that follows the read, which may take any time. */
  read(client: Redis): Promise<() => Promise<unknown>>;
  /** With this, closing lets the last read finish, since what it takes goes to nobody else. */
  leave?(): Promise<void>;
}

export async function keepReading(
  server: Server,
  reader: Reader,
  closed: AbortSignal,
  patient: boolean,
): Promise<Subscription> {
  const link = new Link(server);
  let member: Redis | undefined;
  const join = async (client: Redis): Promise<void> => {
    await reader.join(client);
    member = client;
  };
  try {
    await (patient ? whenUp(() => link.run(join), closed) : link.run(join));
  } catch (thrown) {
    link.close();
    throw thrown;
  }

  let stopped = false;
  const destroy = (): void => {
    closed.removeEventListener('abort', destroy);
    stopped = true;
    link.close();
  };
  if (closed.aborted) destroy();
  else closed.addEventListener('abort', destroy);

  const reading = (async () => {
    while (!stopped) {
      try {
        const work = await link.run(async (client) => {
          if (client !== member) await join(client);
          return reader.read(client);
        });
        await work();
      } catch {
        member = undefined;
        if (!stopped) await pause();
      }
    }
  })();

  return {
    async close() {
      stopped = true;
      if (!reader.leave) destroy();
      await reading;
      await reader.leave?.();
      destroy();
    },
  };
}
