// How names, headers and replies look on NATS.
import { createHash, randomUUID } from 'node:crypto';
import type { Msg } from '@nats-io/transport-node';
import { BrokerError, type Destination, type Message, type WorkerReply } from '../broker.js';
import { Header, readReply, replyHeaders, WIRE_VERSION } from '../wire.js';

export type Headers = Record<string, string>;
export type Received = Pick<Msg, 'subject' | 'headers' | 'data'>;
export interface Outgoing {
  subject: string;
  headers?: Headers;
  body: Buffer;
}

/** The server closes a connection whose control line passes 4 KiB. */
const MAX_SUBJECT_LENGTH = 1024;
const NOT_LITERAL = /\s|(?:^|\.)[*>]?(?:\.|$)/;

export const unavailable = (why: string, sent = false) => new BrokerError('unavailable', sent, why);

/** Nest listens on the bare pattern. */
export const prefixOf = ({ name, envelope }: Destination): string =>
  envelope === 'nestjs' ? '' : `${name}.`;

export function outgoing(destination: Destination, message: Message): Outgoing & { headers: Headers } {
  const subject = prefixOf(destination) + message.name;
  if (subject.length > MAX_SUBJECT_LENGTH || NOT_LITERAL.test(subject))
    throw new BrokerError('no_worker', false, 'The operation is not a valid NATS subject');
  const headers = { ...message.headers, [Header.version]: WIRE_VERSION, [Header.id]: message.id };
  return { subject, headers, body: message.body };
}

export const bodyOf = ({ data }: Received): Buffer => Buffer.from(data.buffer, data.byteOffset, data.length);

export function headersOf(received: Received): Headers {
  const headers: Headers = {};
  try {
    for (const [name, values] of received.headers ?? []) headers[name.toLowerCase()] = values.join(', ');
  } catch {
    // The client decodes headers on first use, and throws for a malformed name. The body is still good.
  }
  return headers;
}

export function readMessage(destination: Destination, received: Received, fallbackId?: string): Message {
  const headers = headersOf(received);
  return {
    id: headers[Header.id] ?? fallbackId ?? randomUUID(),
    name: received.subject.slice(prefixOf(destination).length),
    headers,
    body: bodyOf(received),
  };
}

/** The services API states errors in headers, with a code that need not be HTTP's. */
export function readWorkerReply(received: Received): WorkerReply {
  const headers = headersOf(received);
  const reply = readReply(headers, bodyOf(received));
  const [code, text] = [headers['nats-service-error-code'], headers['nats-service-error']];
  if (Header.status in headers || (code === undefined && text === undefined)) return reply;
  reply.status = /^[45]\d\d$/.test(code ?? '') ? Number(code) : 500;
  // The text of a 5xx is often an exception's, which is not for clients.
  if (reply.body.length === 0 && reply.status < 500 && text) {
    reply.body = Buffer.from(JSON.stringify({ message: text }));
    headers['content-type'] = 'application/json';
  }
  return reply;
}

export function writeWorkerReply(subject: string, reply: WorkerReply): Outgoing {
  const headers = replyHeaders(reply);
  if (reply.status >= 400) {
    headers['Nats-Service-Error-Code'] = String(reply.status);
    headers['Nats-Service-Error'] = `Status ${reply.status}`;
  }
  return { subject, headers, body: reply.body };
}

/** Streams, consumers and services cannot have dots or wildcards in their names. The hash keeps them apart. */
export function plainName(text: string): string {
  if (/^[\w-]+$/.test(text)) return text;
  const hash = createHash('sha256').update(text).digest('hex').slice(0, 8);
  return `${text.replace(/[^\w-]/g, '_').slice(0, 100)}-${hash}`;
}
