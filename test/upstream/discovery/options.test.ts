import { createServiceRegistry } from 'breakwater';
import { expect, it } from 'vitest';
import { makeRegistry } from '../../support/servers.js';

// Defaults are checked but start nothing, so a value that slips through reaches no server.
it.each([
  [{}, 'discovery.type: missing; expected one of "manual"'],
  [{ type: 'zookeeper' }, 'discovery.type: got "zookeeper"'],
  [{ type: 'provider' }, 'discovery.provider: missing'],
  [{ provider: () => [] }, 'a discover() or a watch() method'],
  [{ type: 'manual', refreshInterval: 0 }, 'discovery.refreshInterval'],
  [{ type: 'consul', consul: { tag: 'a' } }, 'did you mean "tags"'],
  [{ type: 'consul', consul: { host: 'http://consul:8500' } }, 'no scheme or port'],
  [{ type: 'consul', consul: { token: 'hunter2\r\nx: y' } }, 'token: got a string (not shown)'],
  [{ type: 'eureka', eureka: { urls: 'http://a/,http://me:hunter2@b/?x' } }, 'eureka.urls'],
  [{ type: 'eureka', eureka: { urls: [] } }, 'one or more URLs'],
  [{ type: 'eureka', eureka: { urls: ['http://a'], host: 'b' } }, 'either "urls"'],
  [{ type: 'kubernetes', kubernetes: { namespace: '../x' } }, 'kubernetes.namespace'],
  [{ type: 'kubernetes', kubernetes: { ca: '/etc/ca.crt' } }, 'not its path'],
  [{ type: 'dns', dns: { servers: ['dns.example:53'] } }, 'dns.servers[0]'],
  [{ type: 'dns', dns: { servers: ['127.0.0.1:99999'] } }, 'dns.servers[0]'],
  [{ type: 'dns', dns: { port: 80 } }, 'add record: "A"'],
])('refuses %j', (discovery, message) => {
  const create = () => createServiceRegistry({ defaults: { discovery: discovery as never } });
  expect(create).toThrow(message);
  expect(create).not.toThrow('hunter2');
});

it("lets a service's type override the source in the defaults", async () => {
  const provider = { discover: ({ serviceName }) => [`http://127.0.0.1:1/${serviceName}`] };
  const registry = makeRegistry({ defaults: { discovery: { provider } } });
  const proxies = [registry.register('a'), registry.register('b', { discovery: { type: 'manual' } })];
  await Promise.all(proxies.map((proxy) => proxy.ready()));
  expect(proxies.map((proxy) => Object.keys(proxy.status().targets))).toEqual([['http://127.0.0.1:1/a'], []]);
});

it("lets a service's provider override the type in the defaults", async () => {
  const registry = makeRegistry({ defaults: { discovery: { type: 'manual' } } });
  const proxy = registry.register('a', {
    discovery: { provider: { discover: () => ['http://127.0.0.1:1'] } },
  });
  await proxy.ready();
  expect(Object.keys(proxy.status().targets)).toEqual(['http://127.0.0.1:1']);
});
