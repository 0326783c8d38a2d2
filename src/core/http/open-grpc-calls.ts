// A client chooses its content type, so only the service that takes a call can free it from the listener's limits.
import type { ServerResponse } from 'node:http';

const accepted = new WeakSet<ServerResponse>();

export function acceptGrpcCall(res: ServerResponse): void {
  accepted.add(res);
}

/** gRPC limits each message and sets its own deadlines, and a call may rightly last for days. */
export const isOpenGrpcCall = (res: ServerResponse): boolean => accepted.has(res) && !res.writableEnded;
