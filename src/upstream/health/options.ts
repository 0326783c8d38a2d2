import { z } from 'zod';
import { headerMap, integer, milliseconds, policy, statusCode, urlPath } from '../../core/options/fields.js';

export interface HealthOptions {
  /** Requested with GET, below the target's base path. Default `/health`. */
  path?: string;
  /** Asks the standard gRPC health service instead, about the whole server or the service of this name. */
  grpc?: boolean | string;
  /** Milliseconds from one probe of a target to the next. Default 10000. */
  interval?: number | string;
  /** Milliseconds that a probe may take. Default 2000. */
  timeout?: number | string;
  /** Failed probes in a row that take a target out. Default 2. */
  unhealthyThreshold?: number;
  /** Good probes in a row that bring it back. Default 2. */
  healthyThreshold?: number;
  headers?: Record<string, string>;
  /** The status or statuses of a healthy target. Default: any 2xx. */
  expectedStatus?: number | number[];
  /** When every target fails its probes, send requests to them all the same. Default `false`. */
  failOpen?: boolean;
}

export const healthOptions = policy({
  path: urlPath().default('/health'),
  grpc: z.union([z.boolean(), z.string()], { error: 'true, false or the name of a service' }).default(false),
  interval: milliseconds().default(10_000),
  timeout: milliseconds().default(2000),
  unhealthyThreshold: integer(1).default(2),
  healthyThreshold: integer(1).default(2),
  headers: headerMap().default({}),
  expectedStatus: z
    .union([statusCode(), z.array(statusCode()).min(1)], {
      error: 'a status from 200 to 599, or a list of them',
    })
    .optional(),
  failOpen: z.boolean().default(false),
});

export type HealthSettings = NonNullable<z.output<typeof healthOptions>>;
