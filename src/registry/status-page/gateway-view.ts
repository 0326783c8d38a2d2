/** A route without its secrets. A key that does not apply is `undefined`. */
export interface RouteSummary {
  path: string;
  service: string | undefined;
  split: Record<string, number> | undefined;
  /** The policies that the route sets for itself, and whether it turns each on or off. */
  policies: Record<string, boolean>;
  [key: string]: unknown;
}

export interface WorkerCount {
  configured: number;
  /** Those that answered when last asked for their figures. */
  answering: number;
}

/** What the standalone gateway adds to the page. */
export interface GatewayView {
  routes: RouteSummary[];
  actions: boolean;
  canReload: boolean;
  workers: WorkerCount | undefined;
}
