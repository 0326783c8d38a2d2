// Finds and creates JetStream streams, and stores messages in them.
import type { JetStreamManager, StreamConfig, StreamInfo } from '@nats-io/jetstream';
import { LRUCache } from 'lru-cache';
import { BrokerError } from '../broker.js';
import { asBrokerError } from './link.js';
import { bodyOf, type Outgoing, plainName, type Received, unavailable } from './format.js';
import type { Connection } from './connection.js';
import type { CancelSignal } from '../../core/time/cancellation.js';

export const NANOS_PER_MS = 1_000_000;
export const API_TIMEOUT_MS = 5000;
const MINUTE = 60_000 * NANOS_PER_MS;
const MAX_MESSAGES = 1_000_000;
const LOOKUP_TTL_MS = 2000;
const TOO_LARGE = new Set([10054, 10097]);

const KINDS = {
  jobs: { retention: 'workqueue', discard: 'new', duplicate_window: 10 * MINUTE },
  events: { retention: 'limits', discard: 'old', max_age: 7 * 24 * 60 * MINUTE },
  failed: { retention: 'limits', discard: 'new' },
} satisfies Record<string, Partial<StreamConfig>>;

const lookups = new WeakMap<Connection, LRUCache<string, Promise<StreamInfo[]>>>();

export const manager = (connection: Connection): Promise<JetStreamManager> =>
  connection.client.jetstream.jetstreamManager(connection.nats, { checkAPI: false, timeout: API_TIMEOUT_MS });

/** The streams that take any subject under `name`. There are none without JetStream, or the right to use it. */
export function streamsUnder(connection: Connection, name: string, fresh = false): Promise<StreamInfo[]> {
  let cache = lookups.get(connection);
  if (!cache) lookups.set(connection, (cache = new LRUCache({ max: 1000, ttl: LOOKUP_TTL_MS })));
  let found = fresh ? undefined : cache.get(name);
  if (!found) cache.set(name, (found = list(connection, name)));
  return found;
}

async function list(connection: Connection, name: string): Promise<StreamInfo[]> {
  try {
    return await connection.whileAlive((await manager(connection)).streams.list(`${name}.>`).next());
  } catch (error) {
    const { name: kind, cause } = error as Error;
    if (kind === 'JetStreamNotEnabled' || cause instanceof connection.client.core.PermissionViolationError)
      return [];
    throw asBrokerError(error);
  }
}

/** The stream that takes everything that `subject` stands for. */
export const covering = (streams: StreamInfo[], subject: string): StreamInfo | undefined =>
  streams.find(({ config }) => config.subjects?.some((pattern) => covers(pattern, subject)));

function covers(pattern: string, subject: string): boolean {
  const [wide, narrow] = [pattern.split('.'), subject.split('.')];
  if (wide.at(-1) === '>' ? narrow.length < wide.length : narrow.length !== wide.length) return false;
  return wide.every(
    (token, at) => token === '>' || token === narrow[at] || (token === '*' && narrow[at] !== '>'),
  );
}

/** A stream that exists already is used as it is. */
export async function ensureStream(
  connection: Connection,
  kind: keyof typeof KINDS,
  name: string,
  subject: string,
  fresh = false,
): Promise<StreamInfo> {
  const known = covering(await streamsUnder(connection, name, fresh), subject);
  if (known) return known;
  const config = {
    name: kind === 'failed' ? name : `breakwater-${kind}-${plainName(name)}`,
    subjects: [`${name}.>`],
    max_msgs: MAX_MESSAGES,
    ...KINDS[kind],
  };
  let failure = 'it is not listed';
  await connection
    .whileAlive((await manager(connection)).streams.add(config))
    .catch((error: Error) => (failure = error.message));
  // Another instance may have been first.
  const made = covering(await streamsUnder(connection, name, true), subject);
  if (!made) throw unavailable(`No JetStream stream takes ${subject}, and creating one failed: ${failure}`);
  return made;
}

/** Some streams acknowledge a message and then let it go. */
export function assertKeepsJobs({ config }: StreamInfo): void {
  const limited = config.max_msgs > 0 || config.max_bytes > 0;
  const fault =
    (config.no_ack && 'has no_ack') ||
    (config.retention === 'interest' && 'has interest retention') ||
    (limited && config.discard !== 'new' && 'drops its oldest messages when full') ||
    (config.max_msgs_per_subject > 0 &&
      !config.discard_new_per_subject &&
      'drops the oldest messages of a subject');
  if (fault) throw unavailable(`The stream ${config.name} could lose jobs: it ${fault}`);
}

export class StreamRefusal extends BrokerError {}

interface Ack {
  stream?: string;
  seq?: number;
  error?: { err_code?: number; description?: string };
}

export function readAck(reply: Received): Ack | undefined {
  const body = bodyOf(reply);
  if (reply.headers || body.length > 1024) return undefined;
  try {
    return (JSON.parse(body.toString()) as Ack | null) ?? undefined;
  } catch {
    return undefined;
  }
}

/** Resolves on the stream's own acknowledgement. A plain subscriber of the subject may answer too, and is ignored. */
export async function store(
  connection: Connection,
  stream: string,
  message: Outgoing,
  signal: CancelSignal,
): Promise<void> {
  try {
    await connection.request(message, signal, (reply) => {
      const ack = readAck(reply);
      if (ack?.stream !== stream) return false;
      if (!ack.error) return Number(ack.seq) > 0;
      const kind = TOO_LARGE.has(ack.error.err_code ?? 0) ? 'too_large' : 'unavailable';
      throw new StreamRefusal(
        kind,
        false,
        `The stream ${stream} refused the message: ${ack.error.description}`,
      );
    });
  } catch (error) {
    // The stream may be gone.
    if (error instanceof BrokerError && error.kind === 'no_worker') lookups.delete(connection);
    throw error;
  }
}
