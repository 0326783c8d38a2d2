// Responses that never finish by themselves, and whose clients connect again. Waiting for one only delays a shutdown.
import type { ServerResponse } from 'node:http';

const enders = new WeakMap<ServerResponse, () => void>();

export function markEndless(response: ServerResponse, end: () => void): void {
  enders.set(response, end);
}

export function endIfEndless(response: ServerResponse): void {
  const end = enders.get(response);
  enders.delete(response);
  end?.();
}
