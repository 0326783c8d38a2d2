import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect, it, onTestFinished } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { sendMany } from '../../support/client.js';
import { makeProxy, startProxy, startTarget } from '../../support/servers.js';
import { startDnsmasq } from './dnsmasq.js';
import { startDns } from './fakes/dns.js';
import { discovered, expectError, expectUrls, local, urlsOf, weightsOf } from './support.js';

const srv = (...fields) => `srv-host=${['_http._tcp.users.test', ...fields].join()}`;
const HOSTS = [
  'host-record=two.test,127.0.0.2,::1',
  'host-record=two.test,127.0.0.3',
  'host-record=six.test,::1',
];

describeWith('dnsmasq', 'DNS', () => {
  it('shares traffic by weight within the best priority, and falls back on the next', async () => {
    const [a, b, spare] = [await startTarget('a'), await startTarget('b'), await startTarget('spare')];
    const dns = await startDnsmasq([
      srv('here.test', spare.port, 20, 100),
      srv('here.test', a.port, 10, 3),
      srv('here.test', b.port, 10, 1),
    ]);
    const options = { discovery: dns.discovery(), loadBalancing: { strategy: 'weighted' }, failover: true };
    const { url } = await startProxy(options);
    const texts = async (count) =>
      (await sendMany(count, url))
        .map(({ text }) => text)
        .sort()
        .join('');
    expect(await texts(8)).toBe('aaaaaabb');
    await Promise.all([a.stop(), b.stop()]);
    expect(await texts(1)).toBe('spare');
  });

  it('gives weight 0 a small share, or an equal one among its like', async () => {
    const dns = await startDnsmasq([
      srv('here.test', 1, 0, 50),
      srv('here.test', 2, 0, 0),
      srv('here.test', 3, 1, 0),
    ]);
    expect(Object.values(weightsOf((await discovered(dns.discovery())).proxy))).toEqual([50, 0.5, 1]);
  });

  it("resolves targets at the same server, and splits a weight among a name's addresses", async () => {
    const dns = await startDnsmasq([
      ...HOSTS,
      srv('two.test', 1, 0, 10),
      srv('six.test', 2, 0, 10),
      srv('gone.test', 3),
    ]);
    const { proxy } = await discovered(dns.discovery());
    expect(weightsOf(proxy)).toEqual({
      'http://127.0.0.2:1': 5,
      'http://127.0.0.3:1': 5,
      'http://[::1]:2': 10,
    });
    expect(proxy.status().discovery.lastError).toContain('left out 1 of 4');
  });

  it('keeps the addresses of a target that cannot be resolved, and still follows the others', async () => {
    // dnsmasq refuses names outside its zone, unless it has a record for them.
    const dns = await startDnsmasq(['host-record=far.example,127.0.0.2', srv('far.example', 1)]);
    const { proxy } = await discovered(dns.discovery(), { refreshInterval: 20 });
    await dns.setRecords([srv('far.example', 1), srv('here.test', 2)]);
    await expectUrls(proxy, [...local(2), 'http://127.0.0.2:1']);
    expect(proxy.status().discovery).toMatchObject({
      state: 'ok',
      lastError: expect.stringContaining('EREFUSED far.example'),
    });
  });

  it('reads a target of "." as no service', async () => {
    const { proxy, errors } = await discovered((await startDnsmasq([srv()])).discovery());
    expect([urlsOf(proxy), errors]).toEqual([[], []]);
  });

  it('reads more records than fit in a packet', async () => {
    const ports = Array.from({ length: 200 }, (_, i) => i + 1);
    const dns = await startDnsmasq(ports.map((port) => srv('here.test', port)));
    expect(urlsOf((await discovered(dns.discovery())).proxy)).toEqual(local(...ports));
  });

  it.each([
    ['two.test', { record: 'A', port: 1 }, ['https://127.0.0.2:1', 'https://127.0.0.3:1']],
    ['two.test', { record: 'AAAA' }, ['https://[::1]:443']],
    ['six.test', { record: 'A' }, ['https://[::1]:443']],
    ['here.test', { record: 'AAAA' }, []],
    ['here.test', { record: 'SRV' }, []],
    ['gone.test', { record: 'A' }, []],
  ])('looks up %s with %j', async (serviceName, options, urls) => {
    const dns = await startDnsmasq(HOSTS);
    const { proxy } = await discovered(dns.discovery(options), { serviceName, protocol: 'https' });
    expect(urlsOf(proxy)).toEqual(urls);
  });

  it('takes a refusal for a failure', async () => {
    const dns = await startDnsmasq();
    await expectError(
      makeProxy({ discovery: { ...dns.discovery(), serviceName: 'users.example' } }),
      'EREFUSED',
    );
  });
});

it('takes silence for a failure', async () => {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  const dns = { servers: [`127.0.0.1:${socket.address().port}`] };
  const proxy = makeProxy({ discovery: { type: 'dns', serviceName: 'users.test', timeout: 100, dns } });
  await expectError(proxy, /ETIMEOUT|no answer/);
  expect(proxy.status().discovery.lastUpdate).toBe(null);
});

const consulDns = (servers, more?) => ({
  type: 'dns',
  serviceName: 'users.service.consul',
  dns: { servers, ...more },
});

it.each([
  ['SERVFAIL', 2],
  ['NOTIMP', 4],
  ['REFUSED', 5],
])('asks the next server after %s, and fails when there is none', async (name, rcode) => {
  const [broken, sound] = [await startDns({ rcode }), await startDns()];
  const { proxy, errors } = await discovered(consulDns([broken, sound]));
  expect([urlsOf(proxy), errors]).toEqual([local(1, 2, 3, 4, 5), []]);
  await expectError(makeProxy({ discovery: consulDns([broken, await startDns({ rcode })]) }), name);
});

it.each([
  ['SRV', 3],
  ['SRV', 2],
  ['A', 3],
])("gets all of Consul's %s records when UDP gives %i", async (record, udpLimit) => {
  const { proxy, errors } = await discovered(consulDns([await startDns({ udpLimit })], { record }));
  expect([urlsOf(proxy).length, errors]).toEqual([5, []]);
});

it.each([
  ['closes', (socket) => socket.destroy()],
  ['is silent', (socket) => socket.on('error', () => {})],
  ['sends nonsense', (socket) => socket.on('error', () => {}).end('\0\x02no')],
])("uses Consul's three records, and names the remedy, when TCP %s", async (_, onTcp) => {
  const { proxy } = await discovered(consulDns([await startDns({ onTcp })]), { timeout: 2000 });
  expect(urlsOf(proxy)).toEqual(local(1, 2, 3));
  await expectError(proxy, 'open the TCP port');
});
