import type { ServerResponse } from 'node:http';
import { json, SECRET, startRegistry } from './registry.js';

/** An endpoint is an address, or an address with its conditions. */
export const slice = (
  name,
  endpoints,
  ports: object[] = [{ name: '', port: 80, protocol: 'TCP' }],
  addressType = 'IPv4',
) => ({
  metadata: { name },
  addressType,
  endpoints:
    endpoints?.map((endpoint) => ({ addresses: [[endpoint].flat()[0]], conditions: [endpoint].flat()[1] })) ??
    null,
  ports,
});

export const status = (code, message) => ({ kind: 'Status', status: 'Failure', code, message });

/** The EndpointSlices of the Service `users` in the namespace `shop`. */
export async function startKubernetes(options?) {
  const state = { token: SECRET, version: 100, pageSize: Infinity, bookmarks: true, intercept: undefined };
  const slices = new Map();
  const history = [];
  const watchers = new Set<ServerResponse>();
  const line = (type, object) => `${JSON.stringify({ type, object })}\n`;

  const list = ({ limit, continue: from = 0 }, res) => {
    const end = limit ? Number(from) + Math.min(limit, state.pageSize) : Infinity;
    const metadata = {
      resourceVersion: String(state.version),
      continue: end < slices.size ? String(end) : '',
    };
    json(res, { kind: 'EndpointSliceList', metadata, items: [...slices.values()].slice(from, end) });
  };
  const watch = ({ resourceVersion, timeoutSeconds }, res) => {
    res.writeHead(200, { 'content-type': 'application/json' }).flushHeaders();
    for (const { version, text } of history) if (version > Number(resourceVersion)) res.write(text);
    const fromFuture = Number(resourceVersion) > state.version;
    if (!fromFuture) watchers.add(res);
    const timer = setTimeout(() => {
      if (!watchers.delete(res) || !state.bookmarks) return res.end();
      res.end(line('BOOKMARK', { metadata: { resourceVersion: String(state.version) } }));
    }, timeoutSeconds * 1000);
    res.once('close', () => {
      clearTimeout(timer);
      watchers.delete(res);
    });
  };
  const registry = await startRegistry(({ path, query, headers }, res) => {
    if (headers.authorization !== `Bearer ${state.token}`) return json(res, status(401, 'Unauthorized'), 401);
    if (
      path !== '/apis/discovery.k8s.io/v1/namespaces/shop/endpointslices' ||
      query.labelSelector !== 'kubernetes.io/service-name=users'
    )
      return json(res, status(403, 'endpointslices.discovery.k8s.io is forbidden'), 403);
    if (query.continue && query.resourceVersion) return json(res, status(400, 'Bad Request'), 400);
    state.intercept?.(query, res);
    if (!res.headersSent) (query.watch ? watch : list)(query, res);
  }, options);

  const emit = (type, object) => {
    object = { ...object, metadata: { ...object.metadata, resourceVersion: String(++state.version) } };
    if (type === 'DELETED') slices.delete(object.metadata.name);
    else if (type !== 'BOOKMARK') slices.set(object.metadata.name, object);
    history.push({ version: state.version, text: line(type, object) });
    for (const res of watchers) res.write(line(type, object));
  };
  const put = (object) => emit(slices.has(object.metadata.name) ? 'MODIFIED' : 'ADDED', object);
  return {
    ...registry,
    state,
    slices,
    watchers,
    emit,
    put,
    endWatches(last = '') {
      for (const res of watchers) res.end(last);
      watchers.clear();
    },
    lists: () => registry.seen.filter(({ query }) => !query.watch),
    watches: () => registry.seen.filter(({ query }) => query.watch),
    /** Pods that differ in port are in different slices. */
    set(ports) {
      const names = ports.map((port) => `users-${port}`);
      for (const port of ports) put(slice(`users-${port}`, ['127.0.0.1'], [{ name: '', port }]));
      for (const [name, old] of slices) if (!names.includes(name)) emit('DELETED', old);
    },
    discovery: (kubernetes?) => ({
      type: 'kubernetes',
      serviceName: 'users',
      kubernetes: { apiServer: registry.url, namespace: 'shop', token: SECRET, ...kubernetes },
    }),
  };
}
