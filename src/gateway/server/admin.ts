import type { RequestListener } from 'node:http';
import { healthMonitor } from '../../telemetry/health-monitor.js';
import { errorReply } from '../../core/http/errors.js';
import { isGetOrHead } from '../../core/http/methods.js';
import { splitUrl } from '../../core/http/path.js';
import { jsonReply } from '../../core/http/reply.js';
import { writeReply } from '../../core/http/write-reply.js';
import { metrics } from '../../telemetry/metrics/metrics.js';
import type { ServiceRegistry } from '../../registry/registry.js';
import { statusReport } from '../../registry/status-page/report.js';
import { statusPage } from '../../registry/status-page/status-page.js';
import { refuseAdmin } from './admin-guard.js';

export type Phase = 'starting' | 'ready' | 'draining';

export interface AdminView {
  readonly registry: ServiceRegistry;
  readonly phase: Phase;
  readonly adminToken: string | undefined;
}

export function adminHandler(gateway: AdminView): RequestListener {
  const { registry } = gateway;
  const page = statusPage(registry);
  return (req, res) => {
    const { path } = splitUrl(req.url ?? '/');
    const refusal = path === '/ready' ? undefined : refuseAdmin(req, gateway.adminToken);
    if (refusal) return writeReply(res, refusal);
    if (!isGetOrHead(req.method))
      return writeReply(res, errorReply('method_not_allowed', undefined, { allow: 'GET, HEAD' }));
    switch (path) {
      case '/ready':
        return writeReply(res, jsonReply(gateway.phase === 'ready' ? 200 : 503, { status: gateway.phase }));
      case '/health': {
        const own = Object.entries(healthMonitor.getStatus()).filter(([id]) => registry.has(id));
        return writeReply(res, jsonReply(200, Object.fromEntries(own)));
      }
      case '/metrics':
        return metrics.handler(req, res);
      case '/status':
        return writeReply(res, jsonReply(200, statusReport(registry)));
      default:
        return page(req, res);
    }
  };
}
