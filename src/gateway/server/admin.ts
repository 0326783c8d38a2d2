import type { IncomingMessage, RequestListener } from 'node:http';
import { serviceHealth } from '../../telemetry/health-monitor.js';
import { errorReply } from '../../core/http/errors.js';
import { isGetOrHead } from '../../core/http/methods.js';
import { splitUrl } from '../../core/http/path.js';
import { bufferReply, jsonReply, type Reply } from '../../core/http/reply.js';
import { writeReply } from '../../core/http/write-reply.js';
import { TEXT_FORMAT } from '../../telemetry/metrics/metrics.js';
import { formatProcessMetrics, formatPrometheus } from '../../telemetry/metrics/prometheus.js';
import type { WorkerCount } from '../../registry/status-page/gateway-view.js';
import { sourceOf, type StatusSource } from '../../registry/status-page/source.js';
import { reportOf } from '../../registry/status-page/report.js';
import { gatewayPage } from '../../registry/status-page/status-page.js';
import type { Plan } from '../plan/plan.js';
import { performAction, type ActionHost, type ActionResult, type AdminAction } from './admin-actions.js';
import { refuseAction, refuseAdmin } from './admin-guard.js';
import { ACTION_PATH, answerAction } from './admin-post.js';
import { describeRoute } from './admin-routes.js';

export type Phase = 'starting' | 'ready' | 'draining';

export interface AdminView extends ActionHost {
  readonly phase: Phase;
  readonly config: Pick<Plan, 'admin' | 'routes'>;
}

/** Where the figures come from and the actions go: this process, or all the workers. */
export interface AdminBackend {
  readonly source: StatusSource;
  readonly workers?: WorkerCount;
  /** Brings `source` up to date. It never rejects. */
  refresh(): Promise<void>;
  metrics(): Promise<string>;
  perform(action: AdminAction): Promise<ActionResult>;
}

export type AdminOwner = Omit<AdminView, 'registry'>;

export function adminHandler(gateway: AdminView): RequestListener {
  return serveAdmin(gateway, {
    source: sourceOf(gateway.registry),
    refresh: () => Promise.resolve(),
    metrics: () => formatProcessMetrics().then((text) => formatPrometheus() + text),
    perform: (action) => performAction(gateway, action),
  });
}

export function serveAdmin(gateway: AdminOwner, backend: AdminBackend): RequestListener {
  const { source } = backend;
  const fresh = (read: () => object) => backend.refresh().then(() => jsonReply(200, read()));
  const routes = () => gateway.config.routes.map(describeRoute);
  const page = gatewayPage(source, () => ({
    routes: routes(),
    actions: gateway.config.admin?.actions ?? false,
    canReload: gateway.reloadFile !== undefined,
    workers: backend.workers,
  }));
  return (req, res) => {
    const { path } = splitUrl(req.url ?? '/');
    const refusal = path === '/ready' ? undefined : refuseAdmin(req, gateway.config.admin?.token);
    if (refusal) return writeReply(res, refusal);
    const answer = (pending: Promise<Reply>): void =>
      void pending.catch(() => errorReply('internal_error')).then((reply) => writeReply(res, reply));
    if (ACTION_PATH.test(path)) return answer(act(gateway, backend, req, path));
    if (!isGetOrHead(req.method))
      return writeReply(res, errorReply('method_not_allowed', undefined, { allow: 'GET, HEAD' }));
    switch (path) {
      case '/ready':
        return writeReply(res, jsonReply(gateway.phase === 'ready' ? 200 : 503, { status: gateway.phase }));
      case '/health':
        return answer(fresh(() => health(source)));
      case '/metrics':
        return answer(backend.metrics().then((text) => bufferReply(200, TEXT_FORMAT, Buffer.from(text))));
      case '/routes':
        return writeReply(res, jsonReply(200, { routes: routes() }));
      case '/status':
        return answer(fresh(() => ({ ...reportOf(source), workers: backend.workers })));
      default:
        return page(req, res);
    }
  };
}

function health(source: StatusSource): object {
  const open = source.list().flatMap((id) => {
    const figures = source.figures(id);
    return figures ? [[id, serviceHealth(figures)] as const] : [];
  });
  return Object.fromEntries(open);
}

async function act(
  gateway: AdminOwner,
  backend: AdminBackend,
  req: IncomingMessage,
  path: string,
): Promise<Reply> {
  const { admin } = gateway.config;
  if (req.method !== 'POST') return errorReply('method_not_allowed', undefined, { allow: 'POST' });
  if (!admin?.actions) return errorReply('forbidden', 'Actions are off; set admin.actions to true');
  return refuseAction(req, admin.host) ?? answerAction(req, path, (action) => backend.perform(action));
}
