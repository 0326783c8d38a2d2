// What the store and the broker driver both do with an ioredis client that has failed.
import type { Cluster, Redis } from 'ioredis';

export function drop(client: Redis | Cluster): void {
  if (client.status === 'end') return;
  const nodes = client.isCluster ? (client as Cluster).nodes() : [client as Redis];
  client.disconnect();
  // A frozen server never answers the polite close. There is no stream before the first tick.
  for (const node of nodes) (node.stream as Redis['stream'] | undefined)?.destroy();
}

/** The errors of ioredis carry the command's arguments, and a server may quote them. So only this text is passed on. */
export function failureText(
  { message, code }: NodeJS.ErrnoException,
  secrets: readonly (string | undefined)[] = [],
): string {
  let text = (message || code || 'failed').replace(/, with args beginning with.*/s, '');
  for (const secret of secrets) if (secret) text = text.replaceAll(secret, '***');
  return text;
}
