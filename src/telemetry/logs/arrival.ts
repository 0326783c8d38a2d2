// What logs and spans may say of a request. It is read on arrival: hooks change it, and a closed socket forgets its peer.
import { clientAddress, type Trust } from '../../core/http/client.js';
import { splitUrl } from '../../core/http/path.js';
import { withoutCredentials } from '../../core/options/show-value.js';
import type { RequestHead } from '../../core/http/received.js';

const MAX_PATH = 2048;
const MAX_HOST = 260;

export interface Arrival {
  method: string;
  host: string | undefined;
  path: string;
  client: string | undefined;
}

export function arrival(req: RequestHead, trust: Trust | undefined): Arrival {
  const { host } = req.headers;
  return {
    method: req.method ?? 'GET',
    host: (host?.includes('@') ? withoutCredentials(host) : host)?.slice(0, MAX_HOST),
    path: barePath(req.originalUrl ?? req.url ?? '/'),
    client: clientAddress(req, trust) || undefined,
  };
}

/** Without the query, fragment and user name, where credentials travel. */
export function barePath(url: string): string {
  let { path } = splitUrl(url);
  const fragment = path.indexOf('#');
  if (fragment >= 0) path = path.slice(0, fragment);
  if (!path.startsWith('/')) path = withoutCredentials(path) || '/';
  return path.slice(0, MAX_PATH);
}
