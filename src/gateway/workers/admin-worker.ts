// A worker's side of the admin port.
import type { ServiceRegistry } from '../../registry/registry.js';
import { readProcessMetrics, type ProcessFamily } from '../../telemetry/metrics/prometheus.js';
import { performAction, type ActionResult, type AdminAction } from '../server/admin-actions.js';
import { reader, type Reading } from './admin-reading.js';
import type { Channel } from './channel.js';

declare module './channel.js' {
  interface Messages {
    'admin:read'(payload: undefined): Reading;
    'admin:process'(payload: undefined): ProcessFamily[];
    'admin:act'(action: AdminAction): ActionResult;
  }
}

export function answerAdmin(channel: Channel, registry: ServiceRegistry): void {
  channel.handle('admin:read', reader(registry));
  channel.handle('admin:process', () => readProcessMetrics(String(channel.worker)));
  channel.handle('admin:act', (action) => performAction({ registry, reloadFile: undefined }, action));
}
