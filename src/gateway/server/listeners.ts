// All the ports that clients use, opened, reloaded and drained as one.
import type { Socket } from 'node:net';
import type { Middleware } from '../../core/http/request.js';
import type { ListenerPlan } from '../plan/listeners.js';
import type { Refuse } from '../routing/unproxied.js';
import { redirectToHttps } from './https-redirect.js';
import { Listener } from './listener.js';

/** Stands in for the ports where another process holds them. */
export interface ConnectionSource {
  /** Calls `use` with the TLS session ticket keys of each listener, now and whenever they change. */
  watchTicketKeys(use: (keys: Buffer[]) => void): void;
  start(accept: (listener: number, socket: Socket) => void): void;
  /** Resolves when no more connections will come. */
  stop(): Promise<void>;
}

export class Listeners {
  private readonly all: Listener[];
  /** That of the first listener with TLS, once it is open. */
  private httpsPort = 443;
  private source: ConnectionSource | undefined;

  constructor(
    private plans: readonly ListenerPlan[],
    handler: Middleware,
    refuse: Refuse,
  ) {
    this.all = plans.map((plan, index) => {
      const serve: Middleware = (req, res) => {
        const to = this.plans[index]!.redirectToHttps;
        if (to === false) handler(req, res);
        else refuse(req, res, redirectToHttps(req, to === true ? this.httpsPort : to));
      };
      return new Listener(plan, serve, refuse);
    });
  }

  /** Resolves with the URLs in the order of the config. */
  async listen(source?: ConnectionSource): Promise<string[]> {
    this.source = source;
    source?.watchTicketKeys((keys) => this.all.forEach((one, index) => one.shareTicketKeys(keys[index]!)));
    const open = (index: number): string | Promise<string> =>
      source ? this.all[index]!.listenUnbound() : this.all[index]!.listen();
    const urls: string[] = [];
    // The port that redirects lead to opens first, so that it is known before any is sent.
    const secure = this.plans.findIndex(({ certificates }) => certificates.length > 0);
    if (secure >= 0) {
      urls[secure] = await open(secure);
      this.httpsPort = this.all[secure]!.port;
    }
    for (const index of this.all.keys()) urls[index] ??= await open(index);
    source?.start((index, socket) => this.all[index]!.accept(socket));
    return urls;
  }

  /** `plans` has the same addresses as before, in the same order. */
  configure(plans: readonly ListenerPlan[]): void {
    this.plans = plans;
    this.all.forEach((listener, index) => listener.configure(plans[index]!));
  }

  async drain(timeUp: Promise<void>): Promise<void> {
    if (this.source) await Promise.race([this.source.stop(), timeUp]);
    await Promise.all(this.all.map((listener) => listener.drain(timeUp)));
  }

  destroy(): void {
    for (const listener of this.all) listener.destroy();
  }
}
