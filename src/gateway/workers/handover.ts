// The primary's side of the ports: it accepts each connection and hands it to a worker.
//
// node:cluster's round robin is not used. It sends a connection to a worker that may be frozen or dying, and never
// closes one that is not acknowledged. Here a connection stays with the primary until a worker has just answered.
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_DELAY } from '../../core/time/alarm.js';
import { bind } from '../server/bind.js';
import { newTicketKeys } from '../server/ticket-keys.js';
import type { Port } from './control.js';
import type { WorkerProcess } from './worker-process.js';

/** The cap on connections that wait for a worker, and how long each may. Past either, it is closed. */
const MAX_WAITING = 10_000;
const MAX_WAIT = 10_000;
/** How long a worker has to answer before the next is asked too. */
const PATIENCE = 50;
const ACKNOWLEDGE_TIMEOUT = 1000;

interface Connection {
  socket: Socket;
  listener: number;
  expiry: NodeJS.Timeout;
}

export class Handover {
  private readonly servers: Server[] = [];
  /** Oldest first. Nothing has been read from them. */
  private readonly waiting = new Set<Connection>();
  private readonly accepting = new Set<WorkerProcess>();
  /** Those of `accepting` that are not being asked or handed anything, in the order of their turns. */
  private readonly free = new Set<WorkerProcess>();
  /** Those that were asked less than `PATIENCE` ago, and have yet to answer. */
  private readonly asked = new Set<WorkerProcess>();
  private stopped = false;

  async listen(addresses: readonly { host: string; port: number }[]): Promise<Port[]> {
    for (const [listener, address] of addresses.entries()) {
      const server = createServer({ pauseOnConnect: true, noDelay: true }, (socket) =>
        this.admit(socket, listener),
      );
      this.servers.push(server);
      await bind(server, address);
    }
    return this.servers.map((server) => ({
      port: (server.address() as AddressInfo).port,
      ticketKeys: newTicketKeys(),
    }));
  }

  serve(worker: WorkerProcess): void {
    const { channel } = worker;
    const remove = (): void => {
      this.accepting.delete(worker);
      this.free.delete(worker);
    };
    channel.handle('startAccepting', () => {
      if (channel.closed) return;
      this.accepting.add(worker);
      this.free.add(worker);
      this.dispatch();
    });
    channel.handle('stopAccepting', async () => {
      // No later worker will come for the connections that are left.
      while (this.stopped && this.waiting.size > 0 && !channel.closed) await sleep(PATIENCE);
      remove();
    });
    channel.onClose(remove);
  }

  /** Closes the ports. Connections that are waiting still go to the workers. */
  stop(): void {
    this.stopped = true;
    for (const server of this.servers) server.close();
  }

  destroy(): void {
    this.stop();
    for (const connection of this.waiting) this.take(connection).destroy();
  }

  private admit(socket: Socket, listener: number): void {
    if (this.waiting.size >= MAX_WAITING) return void socket.destroy();
    // Otherwise Node tracks the server's sockets across processes, with listeners for each port and worker.
    Object.assign(socket, { server: null }).on('error', () => {});
    const expiry = setTimeout(() => this.take(connection).destroy(), MAX_WAIT);
    const connection = { socket, listener, expiry };
    this.waiting.add(connection);
    this.dispatch();
  }

  private take(connection: Connection): Socket {
    this.waiting.delete(connection);
    clearTimeout(connection.expiry);
    return connection.socket;
  }

  /** Asks one free worker for each connection that waits. */
  private dispatch(): void {
    for (const worker of this.free) {
      if (this.asked.size >= this.waiting.size) return;
      this.free.delete(worker);
      void this.feed(worker);
    }
  }

  private async feed(worker: WorkerProcess): Promise<void> {
    try {
      await this.ask(worker);
      // Each acknowledgement shows anew that the worker runs.
      while (this.accepting.has(worker)) {
        const [oldest] = this.waiting;
        if (!oldest) break;
        await hand(worker, oldest.listener, this.take(oldest));
      }
    } catch {
      // The worker has ended, or too many messages are waiting for it.
      this.dispatch();
      await sleep(PATIENCE);
    }
    if (this.accepting.has(worker)) this.free.add(worker);
    this.dispatch();
  }

  private async ask(worker: WorkerProcess): Promise<void> {
    this.asked.add(worker);
    const timer = setTimeout(() => {
      this.asked.delete(worker);
      this.dispatch();
    }, PATIENCE);
    try {
      await worker.channel.request('ping', undefined, MAX_DELAY);
    } finally {
      clearTimeout(timer);
      this.asked.delete(worker);
    }
  }
}

/**
 * Closes the primary's copy, whatever happens. If the worker dies first, that ends the connection. It cannot go to
 * another worker: the first may have read a part, and the rest of a body could then pass for a request.
 */
async function hand({ channel, ended }: WorkerProcess, listener: number, socket: Socket): Promise<void> {
  try {
    await channel
      .request('connection', listener, ACKNOWLEDGE_TIMEOUT, socket)
      // Node drops the message if the worker is out of descriptors. Any later answer shows that it is past it.
      .catch(() => channel.request('ping', undefined, MAX_DELAY));
  } finally {
    // A write to the worker's pipe may still refer to the socket.
    if (channel.closed) await ended;
    socket.destroy();
  }
}
