import type { IncomingMessage, RequestListener } from 'node:http';
import { healthMonitor } from '../../telemetry/health-monitor.js';
import { errorReply } from '../../core/http/errors.js';
import { isGetOrHead } from '../../core/http/methods.js';
import { splitUrl } from '../../core/http/path.js';
import { jsonReply, type Reply } from '../../core/http/reply.js';
import { writeReply } from '../../core/http/write-reply.js';
import { metrics } from '../../telemetry/metrics/metrics.js';
import { statusReport } from '../../registry/status-page/report.js';
import { gatewayPage } from '../../registry/status-page/status-page.js';
import type { Plan } from '../plan/plan.js';
import { performAction, type ActionHost } from './admin-actions.js';
import { refuseAction, refuseAdmin } from './admin-guard.js';
import { ACTION_PATH, answerAction } from './admin-post.js';
import { describeRoute } from './admin-routes.js';

export type Phase = 'starting' | 'ready' | 'draining';

export interface AdminView extends ActionHost {
  readonly phase: Phase;
  readonly config: Pick<Plan, 'admin' | 'routes'>;
}

export function adminHandler(gateway: AdminView): RequestListener {
  const { registry } = gateway;
  const routes = () => gateway.config.routes.map(describeRoute);
  const page = gatewayPage(registry, () => ({
    routes: routes(),
    actions: gateway.config.admin?.actions ?? false,
    canReload: gateway.reloadFile !== undefined,
  }));
  return (req, res) => {
    const { path } = splitUrl(req.url ?? '/');
    const refusal = path === '/ready' ? undefined : refuseAdmin(req, gateway.config.admin?.token);
    if (refusal) return writeReply(res, refusal);
    if (ACTION_PATH.test(path)) return void act(gateway, req, path).then((reply) => writeReply(res, reply));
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
      case '/routes':
        return writeReply(res, jsonReply(200, { routes: routes() }));
      case '/status':
        return writeReply(res, jsonReply(200, statusReport(registry)));
      default:
        return page(req, res);
    }
  };
}

async function act(gateway: AdminView, req: IncomingMessage, path: string): Promise<Reply> {
  const { admin } = gateway.config;
  if (req.method !== 'POST') return errorReply('method_not_allowed', undefined, { allow: 'POST' });
  if (!admin?.actions) return errorReply('forbidden', 'Actions are off; set admin.actions to true');
  return refuseAction(req, admin.host) ?? answerAction(req, path, (action) => performAction(gateway, action));
}
