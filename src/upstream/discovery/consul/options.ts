import { z } from 'zod';
import { block, headerValue, port, text } from '../../../core/options/fields.js';
import { tlsOptions, type TlsOptions } from '../../../core/options/tls.js';
import { hostOption, tokenOption } from '../host.js';

export interface ConsulOptions {
  /** The agent's host. Default `127.0.0.1`. */
  host?: string;
  /** Default 8500. */
  port?: number;
  /** Use HTTPS toward the agent. Default: whether there is a `tls` block. */
  secure?: boolean;
  /** Toward the agent. Default: the system's trust. */
  tls?: TlsOptions;
  /** An ACL token. It needs `service:read` and `node:read`; with fewer rights, Consul hides instances. */
  token?: string;
  /** Default: the agent's own datacenter. */
  dc?: string;
  /** Only instances that have all of these, in any case. */
  tags?: string[];
  /** Leave out instances with a check in `warning`, instead of giving them their warning weight. Default `false`. */
  onlyPassing?: boolean;
  /** Let any server answer, even one with no leader, whose list may be of any age. Default `false`. */
  stale?: boolean;
  /** Consul Enterprise only: the community edition refuses any value. */
  namespace?: string;
  /** Consul Enterprise only. */
  partition?: string;
}

export const consulOptions = block({
  host: hostOption().default('127.0.0.1'),
  port: port().default(8500),
  secure: z.boolean().optional(),
  tls: tlsOptions.optional(),
  token: tokenOption().optional(),
  dc: text().optional(),
  tags: z.array(text()).default([]),
  onlyPassing: z.boolean().default(false),
  stale: z.boolean().default(false),
  namespace: headerValue().optional(),
  partition: text().optional(),
});

export type ConsulSettings = z.output<typeof consulOptions>;
