import type { Writable } from 'node:stream';
import { Backlog } from './backlog.js';
import type { AccessLogger, AccessLogSettings, LogDestination } from './options.js';
import { StdoutWriter } from './stdout-writer.js';

const loggers = new WeakMap<LogDestination, AccessLogger>();
let stdout: StdoutWriter | undefined;

/** Services that write to one place share one logger. */
export function loggerFor({ logger, destination }: AccessLogSettings): AccessLogger {
  if (logger) return logger;
  const place = destination ?? (stdout ??= new StdoutWriter());
  let own = loggers.get(place);
  if (!own) {
    const { pino } = require('pino') as typeof import('pino');
    loggers.set(place, (own = pino({}, destination ? bounded(destination) : place)));
  }
  return own;
}

/** A Node stream buffers without limit for a writer that does not wait, and a request cannot wait for its log. */
function bounded(
  destination: LogDestination & Partial<Pick<Writable, 'writable' | 'writableLength'>>,
): LogDestination {
  const backlog = new Backlog();
  return {
    write: (line) =>
      destination.writable !== false &&
      backlog.admits(destination.writableLength ?? 0) &&
      destination.write(line),
  };
}
