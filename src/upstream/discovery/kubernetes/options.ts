import { z } from 'zod';
import { block, text } from '../../../core/options/fields.js';
import { parseTargetUrl } from '../../targets/address.js';
import { tlsOptions, type TlsOptions } from '../../../core/options/tls.js';
import { tokenOption } from '../host.js';

/** In a pod, none of these is needed. */
export interface KubernetesOptions {
  /** The Service's namespace. Default: the service account's, else `default`. */
  namespace?: string;
  /** The name of the Service's port. Default: its only TCP port, or the one that is named as `protocol` is. */
  portName?: string;
  /** The family to use of a dual-stack Service. Default: IPv4 if it has such endpoints, else IPv6. */
  addressType?: 'IPv4' | 'IPv6';
  /** Default: the cluster that the pod runs in. The pod's token goes to another only with `serviceAccountPath`. */
  apiServer?: string;
  /** A bearer token, which is never renewed. Default: the service account's, read again for each request. */
  token?: string;
  /** PEM certificates to trust for the API server. Default: the service account's, else the system's. */
  ca?: TlsOptions['ca'];
  /** The folder that holds `token`, `ca.crt` and `namespace`. Default: the pod's, unless there is an `apiServer`. */
  serviceAccountPath?: string;
}

const URL_ERROR = 'a URL such as "https://10.0.0.1:6443"';
const NAME_ERROR = 'a name of lower-case letters, digits and "-"';
export const LABEL = /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/;

export const kubernetesOptions = block({
  namespace: z.string({ error: NAME_ERROR }).regex(LABEL, { error: NAME_ERROR }).optional(),
  portName: text().optional(),
  addressType: z.enum(['IPv4', 'IPv6']).optional(),
  apiServer: z.string({ error: URL_ERROR }).refine(parseTargetUrl, { error: URL_ERROR }).optional(),
  token: tokenOption().optional(),
  ca: tlsOptions.shape.ca,
  serviceAccountPath: text().optional(),
});

export type KubernetesSettings = z.output<typeof kubernetesOptions>;
