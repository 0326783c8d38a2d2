import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { authority } from '../../upstream/targets/address.js';
import { errorCode } from '../plan/findings.js';

const REASONS: Record<string, string> = {
  EADDRINUSE: 'the port is already in use. Stop what is using it, or choose another port',
  EACCES: 'this user may not use that port. Choose one above 1023',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is not known',
};

const WILDCARDS: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

/** Resolves with a URL that reaches the server from this machine. */
export async function bind(server: Server, { host, port }: { host: string; port: number }): Promise<string> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    const code = errorCode(cause);
    const message = `Cannot listen on ${authority(host, port)}: ${REASONS[code] ?? code}.`;
    throw Object.assign(new Error(message, { cause }), { code });
  }
  // A connection that cannot be accepted, for want of file descriptors say, must not end the process.
  server.on('error', (error) => process.emitWarning(error.message, 'BreakwaterWarning'));
  return urlOf(server, host, (server.address() as AddressInfo).port);
}

export function urlOf(server: Server, host: string, port: number): string {
  return `${server instanceof TlsServer ? 'https' : 'http'}://${authority(WILDCARDS[host] ?? host, port)}`;
}
