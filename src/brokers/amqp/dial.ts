// Opens one connection with amqplib.
import type { Socket } from 'node:net';
import { unescape } from 'node:querystring';
import type { ChannelModel } from 'amqplib';
import type { BrokerSettings } from '../broker.js';
import { ignore } from './errors.js';

export type Client = typeof import('amqplib');

export interface Connection {
  model: ChannelModel;
  socket: Socket;
  /** A message's properties must fit in one frame, or the broker ends the connection. */
  frameMax: number;
}

/** What amqplib has but does not declare. */
interface Internals {
  stream: Socket;
  frameMax: number;
  heartbeater?: { sendTimer?: NodeJS.Timeout; recvTimer?: NodeJS.Timeout } | null;
}

const HEARTBEAT_SECONDS = 15;

export async function dial(client: Client, settings: BrokerSettings, role: string): Promise<Connection> {
  const url = new URL(settings.url);
  if (!url.searchParams.has('heartbeat')) url.searchParams.set('heartbeat', String(HEARTBEAT_SECONDS));
  const model = await client.connect(url.href, {
    ...settings.tls,
    noDelay: true,
    timeout: settings.connectTimeout,
    clientProperties: { connection_name: `breakwater ${role}` },
    // amqplib would decode these as Latin-1.
    ...(url.username && {
      credentials: client.credentials.plain(unescape(url.username), unescape(url.password)),
    }),
  });
  model.on('error', ignore);
  const { stream: socket, frameMax, heartbeater } = model.connection as unknown as Internals;
  for (const handle of [socket, heartbeater?.sendTimer, heartbeater?.recvTimer]) handle?.unref();
  return { model, socket, frameMax };
}
