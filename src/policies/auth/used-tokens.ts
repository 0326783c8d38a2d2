// The tokens that a service has accepted. None is forgotten before it expires, since it could then be used again.
import { GatewayError } from '../../core/http/errors.js';

export const tooManyTokens = (max: number): GatewayError =>
  new GatewayError('overloaded', {
    message: 'The service cannot remember any more tokens',
    cause: new Error(`${max} tokens have not expired yet; raise "maxTokens" or lower "expire"`),
    headers: { 'retry-after': '1' },
  });

export class UsedTokens {
  private readonly ids = new Set<string>();
  /** By the second in which they may be forgotten. */
  private readonly due = new Map<number, string[]>();
  private sweptAt = 0;

  constructor(private readonly max: number) {}

  /** Whether this is the first use. `until` is in seconds since the epoch, by the clock that judges `exp`. */
  claim(id: string, until: number): boolean {
    this.sweep(Math.floor(Date.now() / 1000));
    if (this.ids.has(id)) return false;
    if (this.ids.size >= this.max) throw tooManyTokens(this.max);
    this.ids.add(id);
    const second = Math.ceil(until);
    const others = this.due.get(second);
    if (others) others.push(id);
    else this.due.set(second, [id]);
    return true;
  }

  private sweep(time: number): void {
    if (time === this.sweptAt) return;
    this.sweptAt = time;
    for (const [second, ids] of this.due) {
      if (second > time) continue;
      for (const id of ids) this.ids.delete(id);
      this.due.delete(second);
    }
  }
}
