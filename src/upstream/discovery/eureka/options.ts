import { z } from 'zod';
import { block, port, urlPath } from '../../../core/options/fields.js';
import { parseTargetUrl } from '../../targets/address.js';
import { tlsOptions, type TlsOptions } from '../../../core/options/tls.js';
import { hostOption } from '../host.js';

export interface EurekaOptions {
  /**
   * The servers, such as `http://user:password@eureka-1:8761/eureka`, as a list or separated by commas. Credentials
   * are sent as Basic authorization. Use either this or `host` and `port`.
   */
  urls?: string | string[];
  /** One server, over plain HTTP unless there is a `tls` block. Default `127.0.0.1`. */
  host?: string;
  /** Default 8761. */
  port?: number;
  /** The API's path on servers whose URL has none. Default `/eureka`; Netflix's own server has `/eureka/v2`. */
  servicePath?: string;
  /** Connect to an instance's `ipAddr` instead of its `hostName`. Default `false`. */
  preferIpAddress?: boolean;
  /** What `serviceName` is: an application (any case), or a virtual address (exact case). Default `app`. */
  lookup?: 'app' | 'vip' | 'secureVip';
  /** Toward the servers. Default: the system's trust. */
  tls?: TlsOptions;
}

export const serverUrls = (urls: string | string[]): string[] =>
  typeof urls === 'string' ? urls.split(/,\s*(?=https?:\/\/)/i) : urls;

const error = 'one or more URLs such as "http://eureka-1:8761/eureka"';
const urls = z
  .union([z.string(), z.array(z.string()).min(1, { error })], { error })
  .refine((value) => serverUrls(value).every(parseTargetUrl), { error });

export const eurekaOptions = block({
  urls: urls.optional(),
  host: hostOption().optional(),
  port: port().optional(),
  servicePath: urlPath().default('/eureka'),
  preferIpAddress: z.boolean().default(false),
  lookup: z.enum(['app', 'vip', 'secureVip']).default('app'),
  tls: tlsOptions.optional(),
}).refine(({ urls, host, port }) => !urls || (!host && !port), {
  error: 'either "urls", or "host" and "port"',
});

export type EurekaSettings = z.output<typeof eurekaOptions>;
