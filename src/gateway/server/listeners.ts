// All the ports that clients use, opened, reloaded and drained as one.
import type { Middleware } from '../../core/http/request.js';
import type { ListenerPlan } from '../plan/listeners.js';
import type { Refuse } from '../routing/unproxied.js';
import { redirectToHttps } from './https-redirect.js';
import { Listener } from './listener.js';

export class Listeners {
  private readonly all: Listener[];
  /** That of the first listener with TLS, once it is open. */
  private httpsPort = 443;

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
  async listen(): Promise<string[]> {
    const urls: string[] = [];
    // The port that redirects lead to opens first, so that it is known before any is sent.
    const secure = this.plans.findIndex(({ certificates }) => certificates.length > 0);
    if (secure >= 0) {
      urls[secure] = await this.all[secure]!.listen();
      this.httpsPort = this.all[secure]!.port;
    }
    for (const [index, listener] of this.all.entries()) urls[index] ??= await listener.listen();
    return urls;
  }

  /** `plans` has the same addresses as before, in the same order. */
  configure(plans: readonly ListenerPlan[]): void {
    this.plans = plans;
    this.all.forEach((listener, index) => listener.configure(plans[index]!));
  }

  async drain(timeUp: Promise<void>): Promise<void> {
    await Promise.all(this.all.map((listener) => listener.drain(timeUp)));
  }

  destroy(): void {
    for (const listener of this.all) listener.destroy();
  }
}
