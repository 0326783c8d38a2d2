import { json, SECRET, startRegistry } from './registry.js';

export function entry(Address, Port, more?) {
  const { checks = ['passing'], node = '127.0.9.9', ...service } = more ?? {};
  return {
    Node: { Node: `node-${node}`, Address: node, TaggedAddresses: null, Meta: null },
    Service: {
      ID: 'users',
      Service: 'users',
      Tags: [],
      Address,
      Port,
      Meta: null,
      Weights: { Passing: 1, Warning: 1 },
      ...service,
    },
    Checks: checks.map((Status, i) => ({
      CheckID: i ? `check-${i}` : 'serfHealth',
      Status,
      ServiceID: i ? 'users' : '',
    })),
  };
}

/** Consul's health endpoint for the service `users`, with blocking queries. */
export async function startConsul(options?) {
  const state = { entries: [], index: 10n, headers: {} };
  const blocked = new Set<() => void>();
  const registry = await startRegistry(({ path, query, params, headers }, res) => {
    const refuse = (status, text) => res.writeHead(status, { 'content-type': 'text/plain' }).end(text);
    if (headers['x-consul-token'] !== SECRET) return refuse(403, 'ACL not found');
    if (query.dc === 'nowhere') return refuse(500, 'No path to datacenter');
    if (query.wait && !/^\d+(ms|s|m)$/.test(query.wait)) return refuse(400, 'Invalid wait time');
    const answer = () => {
      const entries = (path === '/v1/health/service/users' ? state.entries : [])
        .filter(({ Service }) =>
          params
            .getAll('tag')
            .every((tag) => Service.Tags.some((own) => own.toLowerCase() === tag.toLowerCase())),
        )
        .filter(({ Checks }) => !query.passing || Checks.every(({ Status }) => Status === 'passing'));
      json(res, entries, 200, { 'x-consul-index': String(state.index), ...state.headers });
    };
    const index = BigInt(query.index ?? 0);
    if (index === 0n || state.index > index) return answer();
    const finish = () => {
      forget();
      answer();
    };
    const wake = () => state.index > index && finish();
    const timer = setTimeout(finish, (parseInt(query.wait) * 17) / 16);
    const forget = () => {
      clearTimeout(timer);
      blocked.delete(wake);
    };
    blocked.add(wake);
    res.once('close', forget);
  }, options);
  const setEntries = (entries, index = state.index + 1n) => {
    Object.assign(state, { entries, index });
    for (const wake of blocked) wake();
  };
  return {
    ...registry,
    state,
    blocked,
    setEntries,
    set: (ports) => setEntries(ports.map((port) => entry('127.0.0.1', port))),
    discovery: (consul?) => ({
      type: 'consul',
      serviceName: 'users',
      consul: { host: options?.host ?? '127.0.0.1', port: registry.port, token: SECRET, ...consul },
    }),
  };
}
