/** A route without its secrets. A key that does not apply is `undefined`. */
export interface RouteSummary {
  path: string;
  service: string | undefined;
  split: Record<string, number> | undefined;
  /** The policies that the route sets for itself, and whether it turns each on or off. */
  policies: Record<string, boolean>;
  [key: string]: unknown;
}

/** What the standalone gateway adds to the page. */
export interface GatewayView {
  routes: RouteSummary[];
  actions: boolean;
  canReload: boolean;
}
