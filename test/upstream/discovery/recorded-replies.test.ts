// Single requests and replies of each API, through nock. Nothing here reaches a socket.
import nock from 'nock';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { deadUrl } from '../../support/servers.js';
import { entry } from './fakes/consul.js';
import { instance } from './fakes/eureka.js';
import { slice } from './fakes/kubernetes.js';
import { discovered, local, urlsOf } from './support.js';

beforeAll(() => nock.disableNetConnect());
afterEach(() => {
  nock.abortPendingRequests();
  nock.cleanAll();
});
afterAll(() => nock.restore());

async function mocked() {
  const url = await deadUrl();
  return { url, api: nock(url), address: { host: '127.0.0.1', port: Number(new URL(url).port) } };
}

const found = async (discovery) => urlsOf((await discovered({ serviceName: 'users', ...discovery })).proxy);

describe('Eureka', () => {
  const on = (port) => ({ $: port, '@enabled': 'true' });

  it.each([
    ['a lone instance with its port as text', instance('127.0.0.1', '1'), local(1)],
    ['no instance', undefined, []],
    [
      'only UP, whatever the override says',
      ['DOWN', 'STARTING', 'OUT_OF_SERVICE', 'UNKNOWN', 'UP'].map((status, i) =>
        instance('127.0.0.1', i + 1, { status, overriddenstatus: 'DOWN' }),
      ),
      local(5),
    ],
    [
      'the secure port when both are on',
      [instance('localhost', 1, { securePort: on(2) })],
      ['https://localhost:2'],
    ],
    [
      'flags as booleans',
      [
        instance('localhost', 1, { securePort: { $: 2, '@enabled': false } }),
        instance('localhost', 3, { securePort: { $: 4, '@enabled': true } }),
      ],
      ['http://localhost:1', 'https://localhost:4'],
    ],
    [
      'no port that is off',
      [instance('127.0.0.1', 1), instance('127.0.0.1', 2, { port: { $: 2, '@enabled': 'false' } })],
      local(1),
    ],
    [
      'host names with a port, IPv6 and none',
      [instance('localhost:9', 1), instance('::1', 2), instance('', 3)],
      ['http://127.0.9.9:3', 'http://[::1]:2', 'http://localhost:1'],
    ],
  ])('reads %s', async (_, instances, urls) => {
    const { api, address } = await mocked();
    api.get('/eureka/apps/users').reply(200, { application: { name: 'USERS', instance: instances } });
    expect(await found({ type: 'eureka', eureka: address })).toEqual(urls);
  });

  it.each(['/eureka/v2', '/eureka/v2/', '/eureka/v2/apps/'])(
    'takes the servicePath %s',
    async (servicePath) => {
      const { api, address } = await mocked();
      api.get('/eureka/v2/apps/users').reply(200, { application: { instance: [instance('localhost', 1)] } });
      const eureka = { ...address, servicePath, preferIpAddress: true };
      expect(await found({ type: 'eureka', eureka })).toEqual(['http://127.0.9.9:1']);
    },
  );

  it.each([
    ['vip', 'vips', [1, 2].map((port) => ({ instance: [instance('127.0.0.1', port)] })), local(1, 2)],
    ['secureVip', 'svips', { instance: instance('127.0.0.1', 1) }, local(1)],
    ['vip', 'vips', [], []],
  ])('looks up a %s', async (lookup, resource, application, urls) => {
    const { api, url } = await mocked();
    api.get(`/eureka/${resource}/Users`).reply(200, { applications: { application } });
    expect(await found({ type: 'eureka', serviceName: 'Users', eureka: { urls: url, lookup } })).toEqual(
      urls,
    );
  });

  it('decodes the credentials in a URL', async () => {
    const { api, url } = await mocked();
    api.get('/eureka/apps/users').basicAuth({ user: 'me', pass: 'p@ss,word' }).reply(404);
    await found({ type: 'eureka', eureka: { urls: url.replace('//', '//me:p%40ss,word@') } });
    expect(api.isDone()).toBe(true);
  });
});

it('Consul: encodes the name, trims the token, and checks tags that the server ignored', async () => {
  const { api, address } = await mocked();
  const entries = [entry('127.0.0.1', 1, { Tags: ['v2'] }), entry('127.0.0.1', 2)];
  api
    .get('/v1/health/service/a%2Fb')
    .query({ tag: 'v2' })
    .matchHeader('x-consul-token', 'abc')
    .reply(200, entries, { 'x-consul-index': '5' });
  const consul = { ...address, token: 'abc\n', tags: ['v2'] };
  expect(await found({ type: 'consul', serviceName: 'a/b', consul })).toEqual(local(1));
});

describe('Kubernetes', () => {
  const port = (name, number, more?) => ({ name, port: number, protocol: 'TCP', ...more });
  const [A, B, C] = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];
  const draining = { ready: false, serving: true, terminating: true };
  const v6 = slice('v6', ['::1'], undefined, 'IPv6');

  it.each([
    ['no slices', [], {}, []],
    ['the placeholder of a Service with no pods', [slice('a', null, null), slice('b', [], [])], {}, []],
    [
      'ready endpoints, and those that do not say',
      [slice('a', [A, [B, { ready: false }], [C, draining]])],
      {},
      [`http://${A}:80`],
    ],
    [
      'terminating endpoints that still serve, when none is ready',
      [
        slice('a', [
          [A, { ready: false }],
          [B, draining],
          [C, { ...draining, serving: false }],
        ]),
      ],
      {},
      [`http://${B}:80`],
    ],
    [
      'an endpoint in two slices',
      [slice('a', [A]), slice('b', [A, B])],
      {},
      [`http://${A}:80`, `http://${B}:80`],
    ],
    ['one family of two', [v6, slice('a', [A])], {}, [`http://${A}:80`]],
    ['the family that is asked for', [v6, slice('a', [A])], { addressType: 'IPv6' }, ['http://[::1]:80']],
    ['IPv6 alone, and no FQDN', [v6, slice('a', ['localhost'], undefined, 'FQDN')], {}, ['http://[::1]:80']],
    [
      'a named port, slice by slice',
      [
        slice('a', [A], [port('admin', 9), port('web', 1)]),
        slice('b', [B], [port('web', 2, { appProtocol: 'https' })]),
        slice('c', [C], [port('admin', 9), port('web', undefined)]),
      ],
      { portName: 'web' },
      [`http://${A}:1`, `https://${B}:2`],
    ],
    ...[
      ['HTTPS', 'https'],
      ['kubernetes.io/wss', 'https'],
      ['kubernetes.io/ws', 'http'],
    ].map(([appProtocol, scheme]) => [
      `appProtocol ${appProtocol}`,
      [slice('a', [A], [port('web', 1, { appProtocol })])],
      {},
      [`${scheme}://${A}:1`],
    ]),
    [
      'the only TCP port',
      [slice('a', [A], [port('dns', 53, { protocol: 'UDP' }), port('web', 1)])],
      {},
      local(1),
    ],
    ['the port named http', [slice('a', [A], [port('admin', 9), port('http', 1)])], {}, local(1)],
    ['only the first address', [{ ...slice('a', []), endpoints: [{ addresses: [A, B] }] }], {}, local(80)],
  ])('reads %s', async (_, items, options, urls) => {
    const { api, url } = await mocked();
    api
      .get('/apis/discovery.k8s.io/v1/namespaces/default/endpointslices')
      .query({ labelSelector: 'kubernetes.io/service-name=users', limit: 500 })
      .reply(200, { kind: 'EndpointSliceList', metadata: { resourceVersion: '1' }, items });
    expect(await found({ type: 'kubernetes', kubernetes: { apiServer: url, ...options } })).toEqual(urls);
  });
});
