import type { IncomingMessage, ServerResponse } from 'node:http';
import { errorReply } from '../../core/http/errors.js';
import { bufferReply } from '../../core/http/reply.js';
import { answersLater } from '../../core/http/request.js';
import { writeReply } from '../../core/http/write-reply.js';
import { openServices } from './open-services.js';
import { formatProcessMetrics, formatPrometheus, register, type PromRegistry } from './prometheus.js';
import { snapshot, type ServiceMetrics } from './snapshot.js';

export const TEXT_FORMAT = 'text/plain; version=0.0.4; charset=utf-8';

export const metrics = {
  /** `undefined` when no open proxy has this id. */
  get(serviceId: string): ServiceMetrics | undefined {
    const record = openServices.get(serviceId);
    return record && snapshot(record);
  },

  getAll(): Record<string, ServiceMetrics> {
    return Object.fromEntries([...openServices].map(([serviceId, record]) => [serviceId, snapshot(record)]));
  },

  /** The `breakwater_` series in Prometheus's text format. */
  formatPrometheus: (): string => formatPrometheus(),

  /** Adds the same series to a prom-client registry. */
  register: (registry: PromRegistry): void => register(registry),

  /** Serves the series together with the process's own. */
  handler: answersLater((_req: IncomingMessage, res: ServerResponse): void => {
    void formatProcessMetrics()
      .then((text) => bufferReply(200, TEXT_FORMAT, Buffer.from(formatPrometheus() + text)))
      .catch(() => errorReply('internal_error'))
      .then((reply) => res.headersSent || writeReply(res, reply));
  }),
};
