// How a message maps to AMQP's properties. This is the documented wire format.
import { randomUUID } from 'node:crypto';
import type { ConsumeMessage, MessageProperties, Options } from 'amqplib';
import { FIELD_VALUE } from '../../core/http/headers.js';
import type { Message } from '../broker.js';
import { Header } from '../wire.js';

/** On a copy that is tried again or set aside: how often it has failed. */
export const FAILURES = 'breakwater-failures';
/** On a copy: how many workers were lost while they held it. */
export const LOSSES = 'breakwater-losses';

/** RabbitMQ acts on these, and some close the channel if they are text. */
const RESERVED =
  /^(?:CC|BCC|x-death|x-delivery-count|x-(?:first|last)-death-.*|breakwater-(?:failures|losses))$/;
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const ID = /^(?!\d+$)[\w-]{1,255}$/;
const MAX_SHORT_STRING = 255;

const isShort = (text: string | undefined): text is string =>
  text !== undefined && Buffer.byteLength(text) <= MAX_SHORT_STRING;

export function writeHeaders(given: Record<string, string>): Options.Publish {
  const headers: Record<string, string | undefined> = {};
  for (const name in given) if (!RESERVED.test(name) && isShort(name)) headers[name] = given[name];
  const { 'content-type': type, 'content-encoding': encoding } = given;
  return {
    headers,
    contentType: isShort(type) ? type : undefined,
    contentEncoding: isShort(encoding) ? encoding : undefined,
  };
}

export function writeMessage({ id, name, headers }: Message): Options.Publish {
  const properties = writeHeaders(headers);
  properties.messageId = id;
  // A NestJS pattern can be longer, and is in the body anyway.
  if (isShort(name)) properties.type = name;
  return properties;
}

/** The encoded size of the properties, with room for the longest short strings. */
export const propertyBytes = ({ headers }: Options.Publish): number =>
  8 * (MAX_SHORT_STRING + 1) + fieldBytes(headers);

function fieldBytes(value: unknown): number {
  if (typeof value === 'string' || Buffer.isBuffer(value)) return 5 + Buffer.byteLength(value);
  let bytes = 9;
  if (typeof value !== 'object') return bytes;
  const table = value as Record<string, unknown>;
  for (const name in table) bytes += 1 + Buffer.byteLength(name) + fieldBytes(table[name]);
  return bytes;
}

/** Other programs put anything in a header. Only what is safe as an HTTP header is kept. */
export function readHeaders(properties: MessageProperties): Record<string, string> {
  const headers: Record<string, string> = {};
  const add = (name: string, value: unknown) => {
    if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'boolean') return;
    const text = String(value);
    if (HEADER_NAME.test(name) && FIELD_VALUE.test(text)) headers[name.toLowerCase()] = text;
  };
  for (const name in properties.headers) add(name, properties.headers[name]);
  add('content-type', properties.contentType);
  add('content-encoding', properties.contentEncoding);
  return headers;
}

export function readMessage({ properties, content }: ConsumeMessage, name: string): Message {
  const headers = readHeaders(properties);
  const stated: unknown = properties.messageId ?? headers[Header.id];
  return {
    id: typeof stated === 'string' && ID.test(stated) ? stated : randomUUID(),
    name,
    headers,
    body: content,
  };
}

export const operationOf = ({ properties }: ConsumeMessage): string => String(properties.type ?? '');

const count = (value: unknown) => Math.max(0, Math.trunc(Number(value)) || 0);

/** Only a quorum queue says how many there were. */
export const countsRedeliveries = ({ properties }: ConsumeMessage): boolean =>
  count(properties.headers?.['x-delivery-count']) > 0;

const redeliveries = ({ properties, fields }: ConsumeMessage): number =>
  count(properties.headers?.['x-delivery-count']) || Number(fields.redelivered);

/** A redelivery counts as an attempt. */
export const attemptOf = (delivered: ConsumeMessage): number =>
  1 + count(delivered.properties.headers?.[FAILURES]) + redeliveries(delivered);

export const lossesOf = (delivered: ConsumeMessage): number =>
  count(delivered.properties.headers?.[LOSSES]) + redeliveries(delivered);
