import type { Recipient } from './endless.js';

/** What a request asks of a broker. It has been checked, and is the same for every attempt. */
export type BrokerRequest = MessageRequest | FollowRequest;

export interface MessageRequest {
  kind: 'message';
  /** Only a read may be cached, hedged, or sent again when it may have arrived. */
  read: boolean;
  /** The operation or event, as the worker knows it. */
  name: string;
  /** Whether the options name it. If not, the client may have made it up. */
  listed: boolean;
  body: Buffer;
  /** Set for a job with an `Idempotency-Key`. Otherwise each attempt makes its own. */
  id: string | undefined;
  /** Whether the client takes progress, as server-sent events. */
  progress: boolean;
  /** The public path to which a job's id is added to give its status. */
  jobsPath: string;
  travels(header: string): boolean;
}

export interface FollowRequest {
  kind: 'follow';
  read: false;
  /** What is asked of the broker, which is the same for all of a service's clients. */
  pattern: string;
  /** The client's `Last-Event-ID`. */
  after: string | undefined;
  recipient: Recipient;
  /** When the client's token expires, in milliseconds since the epoch, or `Infinity`. */
  until: number;
  wants(event: string): boolean;
}
