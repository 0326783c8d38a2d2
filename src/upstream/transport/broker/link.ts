// What calls and feeds need of their origin.
import type { Broker, Destination } from '../../../brokers/broker.js';
import type { MessageRequest } from '../../../core/http/broker-request.js';

export interface BrokerLink {
  readonly destination: Destination;
  use<Result>(task: (broker: Broker) => Promise<Result>): Promise<Result>;
  noteRoute(name: string): void;
  expectsRoute(message: MessageRequest): boolean;
}
