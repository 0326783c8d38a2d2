import type { Writable } from 'node:stream';
import { Backlog } from './backlog.js';
import type { AccessLogger, AccessLogSettings, LogDestination } from './options.js';
import { StdoutWriter } from './stdout-writer.js';

type Sink = LogDestination &
  Partial<Pick<Writable, 'writable' | 'writableLength'>> & { streams?: { stream?: Sink }[] };

const loggers = new WeakMap<LogDestination, AccessLogger>();
let stdout: StdoutWriter | undefined;

/** Services that write to one place share one logger. */
export function loggerFor({ logger, destination }: AccessLogSettings): AccessLogger {
  if (logger) return logger;
  const place = destination ?? (stdout ??= new StdoutWriter());
  let own = loggers.get(place);
  if (!own) {
    const { pino } = require('pino') as typeof import('pino');
    const direct = pino({}, place);
    loggers.set(place, (own = destination ? bounded(direct, destination) : direct));
  }
  return own;
}

/**
 * A Node stream buffers without limit for a writer that does not wait, and a request cannot wait for its log. The cap
 * wraps the logger and not the stream, because pino also passes its destination each line's level and its own config.
 */
function bounded(logger: AccessLogger, destination: Sink): AccessLogger {
  const backlog = new Backlog();
  return {
    info(fields, message) {
      if (destination.writable !== false && backlog.admits(waiting(destination)))
        logger.info(fields, message);
    },
  };
}

/** The bytes that wait in a stream, or in the fullest stream of a `pino.multistream()`. */
function waiting({ writableLength = 0, streams }: Sink): number {
  if (!Array.isArray(streams)) return writableLength;
  return streams.reduce((most, { stream }) => Math.max(most, stream ? waiting(stream) : 0), writableLength);
}
