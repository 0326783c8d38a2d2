// Uses the undocumented `shouldKeepAlive`, which leaves the headers to whoever is writing the response.
import type { ServerResponse } from 'node:http';

/** Makes Node send `Connection: close` and close after this response. Call it before the headers are sent. */
export function closeAfterResponse(response: ServerResponse): void {
  response.shouldKeepAlive = false;
}
