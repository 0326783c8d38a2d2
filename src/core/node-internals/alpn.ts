// A TLS server has no public way to change its protocols, but reads this field, in wire format, for each connection.
import type { Server } from 'node:tls';

export function offerProtocols(server: Server, names: readonly string[]): void {
  const list = names.map((name) => String.fromCharCode(name.length) + name).join('');
  Object.assign(server, { ALPNProtocols: Buffer.from(list, 'latin1') });
}
