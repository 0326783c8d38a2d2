// The states of one request to one target, on any protocol:
//
//   queued ─► connecting ─► sending ─► waiting ─► receiving ─► ended
//                              └───────────────► receiving ─► finishing upload ─► ended
//
// Any state can go straight to `ended`. None goes back, except from `connecting` to `queued` for another connection.
import type { IncomingBody } from './incoming-body.js';

export type CallState =
  /** Every connection that the target may have is busy. */
  | { readonly name: 'queued' }
  /** Nothing has been written. */
  | { readonly name: 'connecting' }
  /** From here on, the target may have acted on the request. */
  | { readonly name: 'sending' }
  | { readonly name: 'waiting' }
  | { readonly name: 'receiving'; readonly body: IncomingBody; readonly request: RequestProgress }
  /** The reply is whole, and the target is still being sent the request's body. */
  | { readonly name: 'finishing upload' }
  | { readonly name: 'ended'; readonly sent: boolean };

/** How far the request is, while its reply comes in. */
export type RequestProgress =
  | 'sent'
  /** The target answered early with a success, so it gets the rest even after its reply. */
  | 'wanted'
  /** The target answered early with an error or in gRPC, so the rest is sent only until the reply ends. */
  | 'unwanted';

export const QUEUED: CallState = { name: 'queued' };
export const CONNECTING: CallState = { name: 'connecting' };
export const SENDING: CallState = { name: 'sending' };
export const WAITING: CallState = { name: 'waiting' };
export const FINISHING_UPLOAD: CallState = { name: 'finishing upload' };
export const ENDED_SENT: CallState = { name: 'ended', sent: true };
export const ENDED_UNSENT: CallState = { name: 'ended', sent: false };

/** This alone keeps a POST from being sent twice. */
export function wasSent(state: CallState): boolean {
  return state.name === 'ended' ? state.sent : state.name !== 'queued' && state.name !== 'connecting';
}

export const awaitsReply = ({ name }: CallState): boolean => name === 'sending' || name === 'waiting';
