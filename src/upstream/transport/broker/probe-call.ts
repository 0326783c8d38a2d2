import { BrokerError } from '../../../brokers/broker.js';
import { BrokerCall } from './broker-call.js';
import type { BrokerLink } from './link.js';

/** A health probe. Jobs and events can wait for a worker, but a call cannot. */
export class ProbeCall extends BrokerCall {
  start(origin: BrokerLink): this {
    const { destination } = origin;
    origin
      .use((broker) => broker.inspect(destination))
      .then(
        (load) => {
          this.listener.onLoad?.(load);
          if (load.workers === 0 && destination.mode === 'request')
            this.fail(new BrokerError('no_worker', false, 'No worker is listening'));
          else this.answer({ status: 200, headers: {}, body: null });
        },
        (error: unknown) => this.fail(error),
      );
    return this;
  }
}
