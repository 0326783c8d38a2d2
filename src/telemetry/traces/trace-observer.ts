// Stands in every pipeline, because an OpenTelemetry SDK may be registered at any time. Until one is, a request
// costs one look at a global, and the API is not loaded.
import type { SpanContext } from '@opentelemetry/api';
import type { Exchange } from '../../core/http/exchange.js';
import type { RequestObserver } from '../../core/policy/context.js';
import type { AttemptObserver } from '../../upstream/targets/attempt.js';
import { reportOnce } from '../report-once.js';
import { registered } from './registered.js';
import { Spans } from './spans.js';

let spans: Spans | undefined;

const reportFailure = (cause: unknown): void => reportOnce('The OpenTelemetry SDK', cause);

export const requestSpanContext = (exchange: Exchange): SpanContext | undefined => spans?.contextOf(exchange);

export function traceRequests(service: string): RequestObserver {
  return {
    started(exchange) {
      const provider = registered()?.trace;
      if (provider === undefined) return;
      try {
        (spans ??= new Spans()).startRequest(provider, service, exchange);
      } catch (cause) {
        reportFailure(cause);
      }
    },
    finished(exchange, result) {
      try {
        spans?.endRequest(exchange, result);
      } catch (cause) {
        reportFailure(cause);
      }
    },
  };
}

export const traceAttempts: AttemptObserver = {
  prepare(attempt, headers) {
    try {
      spans?.startAttempt(attempt, headers);
    } catch (cause) {
      reportFailure(cause);
    }
  },
  settled(attempt) {
    // An answered attempt goes on until its body ends, but a tunnel's life is no part of it.
    if (spans && (attempt.outcome !== 'answered' || attempt.status === 101))
      traceAttempts.ended!(attempt, attempt.error);
  },
  ended(attempt, error) {
    try {
      spans?.endAttempt(attempt, error);
    } catch (cause) {
      reportFailure(cause);
    }
  },
};
