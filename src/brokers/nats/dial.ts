// Opens one connection from a URL.
import { connect } from 'node:net';
import type { ConnectionOptions, NatsConnection } from '@nats-io/transport-node';
import { BrokerError, type BrokerSettings } from '../broker.js';
import type { Client } from './client.js';
import { unavailable } from './format.js';

/** No server answers. Unlike a refusal, this may pass without a change of settings. */
export class Unreachable extends BrokerError {
  constructor(why: string) {
    super('unavailable', false, `Cannot connect to NATS: ${why}`);
  }
}

export async function dial(
  { core }: Client,
  settings: BrokerSettings,
  signal: AbortSignal,
): Promise<NatsConnection> {
  try {
    const url = new URL(settings.url);
    const [host, port] = [url.hostname.replace(/^\[|\]$/g, ''), Number(url.port || 4222)];
    // Without `host`, Node would check an IP address's certificate against "localhost".
    const tls = url.protocol === 'tls:' || settings.tls ? { host, ...settings.tls } : undefined;
    await greeting(host, port, settings.connectTimeout, signal);
    return await core.connect({
      servers: `${url.hostname}:${port}`,
      name: 'breakwater',
      timeout: settings.connectTimeout,
      // While the client reconnects, it accepts messages and then discards them.
      reconnect: false,
      ignoreClusterUpdates: true,
      noAsyncTraces: true,
      ...credentials(url),
      ...(tls && { tls: tls as ConnectionOptions['tls'] }),
    });
  } catch (error) {
    if (error instanceof core.AuthorizationError) throw unavailable('NATS refused the credentials');
    if (error instanceof Unreachable) throw error;
    const { code, message } = error as NodeJS.ErrnoException;
    throw unavailable(`Cannot connect to NATS: ${code ?? message}`);
  }
}

function credentials({ username, password }: URL): ConnectionOptions {
  if (username && password) return { user: decodeURIComponent(username), pass: decodeURIComponent(password) };
  return username || password ? { token: decodeURIComponent(username || password) } : {};
}

/** The client never closes a socket on which the server stays silent, so it only dials one that has just spoken. */
function greeting(host: string, port: number, timeout: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = connect({ host, port, timeout });
    const end = (error?: NodeJS.ErrnoException) => {
      signal.removeEventListener('abort', closed);
      socket.destroy();
      if (error) reject(new Unreachable(error.code ?? error.message));
      else resolve();
    };
    const closed = () => end(new Error('the connection was closed'));
    signal.addEventListener('abort', closed);
    socket
      .on('data', () => end())
      .on('error', end)
      .on('end', closed);
    socket.on('timeout', () => end(new Error('the server is silent')));
  });
}
