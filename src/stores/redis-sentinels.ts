// Asks Sentinels where the primary is. The Sentinel connector of ioredis would keep the process alive while it
// watches for a failover, and without that watch it stays on the old primary.
import type { Redis } from 'ioredis';
import { drop } from './redis-faults.js';
import { asError } from '../core/http/errors.js';
import { within } from '../core/time/within.js';
import { CLOSED, connectClient, serverClient, type Endpoint } from './redis-clients.js';
import { sentinelAddress, type Address, type RedisSentinelOptions } from './redis-options.js';

/** For each Sentinel, so that a frozen one leaves time for the next. */
const ANSWER_TIMEOUT = 1000;

export class Sentinels {
  private readonly addresses: Address[];
  /** The one that answered last is asked first. */
  private index = 0;
  private client: Redis | undefined = undefined;
  private closings = 0;

  constructor(private readonly options: RedisSentinelOptions) {
    this.addresses = options.sentinels.map(sentinelAddress);
  }

  async primary(): Promise<Endpoint> {
    const { name, username, password, db, tls } = this.options;
    const { closings, addresses } = this;
    let reason = '';
    for (let left = addresses.length; left > 0; left--) {
      try {
        const address = await within(ANSWER_TIMEOUT, this.ask(), 'The Sentinel');
        return { ...address, username, password, db, tls: tls ? {} : undefined };
      } catch (thrown) {
        if (closings !== this.closings) throw new Error(CLOSED, { cause: thrown });
        reason = asError(thrown).message;
        this.passOver();
      }
    }
    throw new Error(`No Sentinel gave the address of "${name}": ${reason}`);
  }

  /** Goes on to the next Sentinel. */
  passOver(): void {
    this.hangUp();
    this.index = (this.index + 1) % this.addresses.length;
  }

  /** A later `primary` starts again. */
  close(): void {
    this.closings++;
    this.hangUp();
  }

  private hangUp(): void {
    if (this.client) drop(this.client);
    this.client = undefined;
  }

  private async ask(): Promise<Address> {
    const { name, sentinelUsername: username, sentinelPassword: password, tls } = this.options;
    let { client } = this;
    if (client?.status !== 'ready') {
      this.hangUp();
      const endpoint = { ...this.addresses[this.index], username, password, tls: tls ? {} : undefined };
      client = this.client = serverClient(endpoint);
      await connectClient(client, () => {});
    }
    const reply = await client.call('sentinel', 'get-master-addr-by-name', name);
    if (!Array.isArray(reply)) throw new Error('it monitors no primary of that name');
    return { host: String(reply[0]), port: Number(reply[1]) };
  }
}
