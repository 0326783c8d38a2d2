import { gzipSync } from 'node:zlib';
import { json, SECRET, startRegistry } from './registry.js';

export const instance = (hostName, port, more?) => ({
  hostName,
  app: 'USERS',
  ipAddr: '127.0.9.9',
  status: 'UP',
  overriddenStatus: 'UNKNOWN',
  port: { $: port, '@enabled': 'true' },
  securePort: { $: 443, '@enabled': 'false' },
  metadata: { '@class': 'java.util.Collections$EmptyMap' },
  ...more,
});

/** The application USERS, on a server as strict as Netflix's, behind basic authentication. */
export async function startEureka(options?) {
  const state = { instances: [], springBoot: false };
  const registry = await startRegistry(({ path, headers }, res) => {
    if (headers.authorization !== `Basic ${btoa(`gateway:${SECRET}`)}`) return res.writeHead(401).end();
    const known = state.instances.length > 0;
    if (path === '/eureka/v2/apps') {
      const other = { name: 'ORDERS', instance: [instance('127.0.0.1', 9)] };
      const own = known ? [{ name: 'USERS', instance: state.instances }] : [];
      return json(res, { applications: { versions__delta: '1', application: [other, ...own] } });
    }
    if (state.springBoot && !(known && path === '/eureka/v2/apps/users'))
      return json(res, { timestamp: new Date(), status: 404, error: 'Not Found', path }, 404);
    if (!path.startsWith('/eureka/v2/apps/')) return res.writeHead(404).end('<h1>Not Found</h1>');
    if (headers['accept-encoding']?.includes('gzip') === false) return res.writeHead(406).end();
    if (!path.toUpperCase().endsWith('/USERS') || state.instances.length === 0)
      return res.writeHead(404).end();
    const body = headers.accept?.includes('json')
      ? JSON.stringify({ application: { name: 'USERS', instance: state.instances } })
      : '<application><name>USERS</name></application>';
    res.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(body));
  }, options);
  const base = `${registry.url.replace('//', `//gateway:${SECRET}@`)}/eureka/v2/`;
  return {
    ...registry,
    state,
    base,
    set: (ports) => (state.instances = ports.map((port) => instance('127.0.0.1', port))),
    discovery: (eureka?) => ({ type: 'eureka', serviceName: 'users', eureka: { urls: [base], ...eureka } }),
  };
}
