// What the page asks for each second: the totals, the events, and one page of services with the worst first.
// So its size does not grow with the registry.
import { serviceState, type ServiceState } from '../../telemetry/health-monitor.js';
import type { ProxyStatus } from '../../proxy/status.js';
import type { TargetFigures } from '../../telemetry/metrics/figures.js';
import { quantile, Samples } from '../../core/time/samples.js';
import type { GatewayView } from './gateway-view.js';
import { HISTORY_POINTS } from './history.js';
import type { Recorder, Track } from './recorder.js';
import { overallState } from './report.js';

const SERVICES_PER_PAGE = 20;
const MAX_TARGETS = 25;
const MAX_ROUTES = 100;
const RANK: Record<ServiceState, number> = { down: 0, degraded: 1, up: 2 };

export function view(recorder: Recorder, filter: string, wantedPage: number, gateway?: GatewayView): object {
  const all = [...recorder.services()].map(([id, track]) => {
    const { targets, routerOnly } = track.record;
    return { id, track, targets, state: shownState(targets, routerOnly) };
  });
  const needle = filter.trim().toLowerCase();
  const matches = (text: string): boolean => text.toLowerCase().includes(needle);
  const found = all
    .filter(({ id, targets }) => matches(id) || targets.some(({ url }) => matches(url)))
    .sort((a, b) => RANK[a.state] - RANK[b.state]);
  const pages = Math.max(Math.ceil(found.length / SERVICES_PER_PAGE), 1);
  const page = Math.min(Math.max(Math.trunc(wantedPage) || 1, 1), pages);
  const states = all.map(({ state }) => state);
  const count = (state: ServiceState): number => states.filter((each) => each === state).length;
  const routes = gateway?.routes.filter(({ path, service = '', split = {} }) =>
    [path, service, ...Object.keys(split)].some(matches),
  );
  return {
    version: (require('../../../package.json') as { version: string }).version,
    uptime: process.uptime() * 1000,
    workers: gateway?.workers,
    actions: gateway?.actions,
    canReload: gateway?.canReload,
    routes: routes?.slice(0, MAX_ROUTES),
    moreRoutes: routes && Math.max(routes.length - MAX_ROUTES, 0),
    state: overallState(states),
    counts: { up: count('up'), degraded: count('degraded'), down: count('down') },
    span: HISTORY_POINTS,
    charts: recorder.total.charts(),
    events: recorder.eventList.events,
    page,
    pages,
    services: found
      .slice((page - 1) * SERVICES_PER_PAGE, page * SERVICES_PER_PAGE)
      .map(({ id, state, track, targets }) => ({
        id,
        state,
        ...figures(track),
        ...policies(recorder.source.status(id)),
        targets: targetRows(recorder, targets),
        moreTargets: Math.max(targets.length - MAX_TARGETS, 0),
      })),
  };
}

/** A service is not shown as up beside a failing target that no policy has taken out yet. */
function shownState(targets: TargetFigures[], routerOnly: boolean): ServiceState {
  const state = serviceState(targets, routerOnly);
  return state === 'up' && targets.some(({ inService, down }) => inService && down) ? 'degraded' : state;
}

function policies({ discovery, cache }: ProxyStatus): object {
  return { discoveryError: discovery?.lastError, hasCache: cache !== undefined };
}

function figures({ record, history }: Track): object {
  const { counters, recentDurations, byStatusClass, tooManyRequests } = record;
  const sorted = Samples.sorted([recentDurations]);
  const [p50, p95, p99] = [0.5, 0.95, 0.99].map((share) => (sorted.length ? quantile(sorted, share) : null));
  return {
    charts: history.charts(),
    counters,
    clientErrors: byStatusClass[3],
    tooManyRequests,
    p50,
    p95,
    p99,
  };
}

/** Where some must be left out, those that are out of the rotation come first. */
function targetRows(recorder: Recorder, targets: TargetFigures[]): object[] {
  const shown =
    targets.length > MAX_TARGETS
      ? targets.toSorted((a, b) => b.unfit - a.unfit).slice(0, MAX_TARGETS)
      : targets;
  return shown.map((target) => {
    const status = target.status();
    const { url, down, drained } = target;
    return {
      url,
      rate: recorder.rateOf(target),
      ...status,
      latency: down || drained ? null : status.latency,
      downFor: recorder.downFor(target),
    };
  });
}
