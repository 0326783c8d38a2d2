// The cookie holds a keyed hash of the target's URL: every replica computes the same, and none stores anything.
import { createHash, createHmac } from 'node:crypto';
import { publicProtocol } from '../../core/http/client.js';
import type { Exchange } from '../../core/http/exchange.js';
import { headerText } from '../../core/http/headers.js';
import type { TargetPool } from '../targets/pool.js';
import { Unfit, type Target } from '../targets/target.js';
import type { StickySettings } from './options.js';

export class Sticky {
  private readonly name: string;
  private readonly values = new WeakMap<Target, string>();
  private targets: readonly Target[] | undefined;
  private byValue = new Map<string, Target>();

  constructor(
    private readonly serviceId: string,
    private readonly pool: TargetPool,
    private readonly settings: StickySettings,
  ) {
    this.name =
      settings.cookie ?? `breakwater_${createHash('sha256').update(serviceId).digest('hex').slice(0, 8)}`;
  }

  /** The target that the request's cookie names, if it is in the rotation or still keeps its sessions. */
  pinned({ headers }: Exchange): Target | undefined {
    const { fit, targets } = this.pool;
    if (fit !== this.targets) {
      this.targets = fit;
      this.byValue = new Map(
        [...fit, ...targets.filter(({ unfit }) => unfit === Unfit.Ejected)].map((target) => [
          `${this.name}=${this.value(target)}`,
          target,
        ]),
      );
    }
    for (const pair of headerText(headers.cookie)?.split(';') ?? []) {
      const target = this.byValue.get(pair.trim());
      if (target && (target.unfit === 0 || target.keepsSessions)) return target;
    }
    return undefined;
  }

  pin(exchange: Exchange, target: Target): void {
    const { maxAge, sameSite = 'lax' } = this.settings;
    const site = sameSite[0]!.toUpperCase() + sameSite.slice(1);
    const lifetime = maxAge === undefined ? '' : `; Max-Age=${Math.round(maxAge / 1000)}`;
    const secure =
      site === 'None' || publicProtocol(exchange.received, exchange.trusted) === 'https' ? '; Secure' : '';
    exchange.addReplyHeader(
      'set-cookie',
      `${this.name}=${this.value(target)}; Path=/; HttpOnly; SameSite=${site}${lifetime}${secure}`,
    );
  }

  private value(target: Target): string {
    let value = this.values.get(target);
    if (value === undefined) {
      const hmac = createHmac('sha256', this.settings.secret ?? '').update(
        `${this.serviceId}\n${target.url}`,
      );
      this.values.set(target, (value = hmac.digest('base64url').slice(0, 22)));
    }
    return value;
  }
}
