// One line for each request, written when its response has ended.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Trust } from '../../core/http/client.js';
import type { Exchange } from '../../core/http/exchange.js';
import { grpcStatusIn } from '../../core/http/grpc-status.js';
import { isThenable } from '../../core/http/hook.js';
import type { RequestObserver, RequestResult } from '../../core/policy/context.js';
import { now } from '../../core/time/alarm.js';
import { roundMs } from '../../core/time/samples.js';
import { arrival, type Arrival } from './arrival.js';
import { loggerFor } from './logger.js';
import type { AccessLogger, AccessLogSettings } from './options.js';
import { reportOnce } from '../report-once.js';
import { requestSpanContext } from '../traces/trace-observer.js';

const reportFailure = (cause: unknown): void => reportOnce('The access log', cause);

export class AccessLog implements RequestObserver {
  private readonly logger: AccessLogger;
  private readonly arrivals = new WeakMap<Exchange, Arrival>();

  constructor(
    settings: AccessLogSettings,
    private readonly service: string,
  ) {
    this.logger = loggerFor(settings);
  }

  started(exchange: Exchange): void {
    try {
      this.arrivals.set(exchange, arrival(exchange.received, exchange.trust));
    } catch (cause) {
      reportFailure(cause);
    }
  }

  finished(exchange: Exchange, { status, duration, error }: RequestResult): void {
    const { method, host, path, client } =
      this.arrivals.get(exchange) ?? arrival(exchange.received, undefined);
    const span = requestSpanContext(exchange);
    this.arrivals.delete(exchange);
    write(this.logger, {
      requestId: exchange.requestId,
      service: this.service,
      method,
      host,
      path,
      client,
      status,
      grpcStatus: exchange.grpc?.status,
      duration: roundMs(duration),
      target: exchange.target,
      attempts: exchange.attempts,
      cache: exchange.cache,
      error,
      traceId: span?.traceId,
      spanId: span?.spanId,
    });
  }
}

/** For requests that reach no service. Call the result before the response has ended. */
export function logUnproxied(
  settings: AccessLogSettings,
  trust?: Trust,
): (req: IncomingMessage, res: ServerResponse) => void {
  const logger = loggerFor(settings);
  return (req, res) => {
    const startedAt = now();
    const fields = arrival(req, trust);
    res.once('close', () =>
      write(logger, {
        requestId: res.getHeader('x-request-id'),
        ...fields,
        status: res.headersSent ? res.statusCode : 499,
        grpcStatus: req.httpVersionMajor === 2 ? grpcStatusIn(res.getHeaders()) : undefined,
        duration: roundMs(now() - startedAt),
        attempts: 0,
      }),
    );
  };
}

function write(logger: AccessLogger, fields: object): void {
  try {
    const result: unknown = logger.info(fields, 'request');
    if (isThenable(result)) result.then(undefined, reportFailure);
  } catch (cause) {
    reportFailure(cause);
  }
}
