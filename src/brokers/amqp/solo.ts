// Channels that carry one message at a time, so that a refusal, which closes its channel, fails no other message.
import { BrokerError } from '../broker.js';
import type { Lane } from './lane.js';

const MAX_LANES = 32;

export class SoloLanes {
  readonly #idle = new Set<Lane>();
  /** Bounded by the publisher's cap on unconfirmed messages. */
  readonly #waiting: (() => void)[] = [];
  #busy = 0;

  constructor(private readonly open: () => Promise<Lane>) {}

  async use(send: (lane: Lane) => Promise<void>): Promise<void> {
    if (this.#busy < MAX_LANES) this.#busy++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    let lane: Lane | undefined;
    try {
      await send((lane = this.#takeIdle() ?? (await this.open())));
      this.#idle.add(lane);
    } catch (error) {
      void lane?.close();
      // If the exchange was deleted, each idle channel would fail one more message.
      if (error instanceof BrokerError) {
        for (const idle of this.#idle) void idle.close();
        this.#idle.clear();
      }
      throw error;
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#busy--;
    }
  }

  #takeIdle(): Lane | undefined {
    for (const lane of this.#idle) {
      this.#idle.delete(lane);
      if (!lane.closed) return lane;
    }
    return undefined;
  }
}
