import { expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { eventually } from '../../support/client.js';
import { makeProxy } from '../../support/servers.js';
import { entry, startConsul } from './fakes/consul.js';
import { discovered, expectError, expectUrls, hasIPv6, local, urlsOf, weightsOf } from './support.js';

it('hears of a change through a blocking query, with an index past 2^53', async () => {
  const consul = await startConsul();
  consul.setEntries([], 2n ** 60n + 1n);
  const { proxy } = await discovered(consul.discovery());
  await eventually(() => expect(consul.blocked.size).toBe(1));
  expect(consul.seen.map(({ query }) => query)).toEqual([
    {},
    { index: '1152921504606846977', wait: '30000ms' },
  ]);
  consul.set([1]);
  await expectUrls(proxy, local(1));
});

it('does not time out on a query that blocks for longer than `timeout`', async () => {
  const consul = await startConsul();
  const { errors } = await discovered(consul.discovery(), { refreshInterval: 1200, timeout: 1000 });
  await eventually(() => expect(consul.seen.length).toBeGreaterThan(2));
  expect(errors).toEqual([]);
});

it('starts over when the index goes back, and blocks on 1 when it is 0', async () => {
  const consul = await startConsul();
  await discovered(consul.discovery(), { refreshInterval: 20 });
  const indexes = () => consul.seen.map(({ query }) => query.index ?? 'none').join(' ');
  consul.setEntries([], 3n);
  await eventually(() => expect(indexes()).toMatch(/^none (10 )+none 3/));
  consul.setEntries([], 0n);
  await eventually(() => expect(indexes()).toMatch(/ 3 1$/));
});

it('paces itself when every query is answered at once', async () => {
  const consul = await startConsul();
  consul.state.headers = { 'x-consul-index': '1' };
  const startedAt = performance.now();
  await discovered(consul.discovery());
  await eventually(() => expect(consul.seen.length).toBeGreaterThan(3));
  expect(performance.now() - startedAt).toBeGreaterThan(900);
});

it('polls, and says so once, when there is no index', async () => {
  const consul = await startConsul();
  consul.state.headers = { 'x-consul-index': '' };
  const { proxy, errors } = await discovered(consul.discovery(), { refreshInterval: 10 });
  consul.set([1]);
  await expectUrls(proxy, local(1));
  expect(errors.map(([{ message }]) => message)).toEqual([expect.stringContaining('no X-Consul-Index')]);
});

const WEIGHED = [
  entry('127.0.0.1', 1, { Weights: { Passing: 10, Warning: 2 } }),
  entry('127.0.0.1', 2, { Weights: { Passing: 10, Warning: 2 }, checks: ['passing', 'warning'] }),
  entry('127.0.0.1', 3, { checks: ['critical', 'passing'] }),
  entry('127.0.0.1', 4, { checks: ['warning', 'critical'] }),
  entry('127.0.0.1', 5, { checks: [], Weights: undefined }),
];

it.each([
  [false, { 'http://127.0.0.1:1': 10, 'http://127.0.0.1:2': 2, 'http://127.0.0.1:5': 1 }],
  [true, { 'http://127.0.0.1:1': 10, 'http://127.0.0.1:5': 1 }],
])('weighs instances by their worst check, with onlyPassing %s', async (onlyPassing, weights) => {
  const consul = await startConsul();
  consul.setEntries(WEIGHED);
  const { proxy } = await discovered(consul.discovery({ onlyPassing }));
  expect(weightsOf(proxy)).toEqual(weights);
});

it('takes any kind of address, and leaves out those that are none', async () => {
  const consul = await startConsul();
  const good = [
    entry('', 1, { node: '127.0.0.2' }),
    entry('', 1, { node: '127.0.0.3' }),
    entry('::1', 2),
    entry('localhost', 3),
  ];
  const bad = [
    entry('127.0.0.1', 0),
    entry('a@localhost', 4),
    entry('localhost/path?', 5),
    entry('localhost', 70_000),
  ];
  consul.setEntries([...good, ...bad]);
  const { proxy } = await discovered(consul.discovery(), { protocol: 'https' });
  const urls = ['https://127.0.0.2:1', 'https://127.0.0.3:1', 'https://[::1]:2', 'https://localhost:3'];
  expect(urlsOf(proxy)).toEqual(urls);
  expect(proxy.status().discovery).toMatchObject({
    state: 'ok',
    lastError: expect.stringContaining('4 of 8'),
  });
  consul.setEntries(bad);
  await expectError(proxy, 'no instance has a usable address');
  expect(urlsOf(proxy)).toEqual(urls);
});

it('sends tags, datacenter, namespace and partition', async () => {
  const consul = await startConsul();
  consul.setEntries([entry('127.0.0.1', 1, { Tags: ['a', 'b'] }), entry('127.0.0.1', 2, { Tags: ['a'] })]);
  const options = { tags: ['a', 'b'], dc: 'eu', namespace: 'team', partition: 'p', stale: true };
  const { proxy } = await discovered(consul.discovery(options));
  expect(urlsOf(proxy)).toEqual(local(1));
  expect(consul.seen[0].params.toString()).toBe('tag=a&tag=b&dc=eu&partition=p&stale=1');
  expect(consul.seen[0].headers['x-consul-namespace']).toBe('team');
});

it.each([
  [{ dc: 'nowhere' }, 'status 500 (No path to datacenter)'],
  [{ token: 'wrong' }, 'status 403 (ACL not found)'],
])('says why %j is refused', async (options, message) => {
  const consul = await startConsul();
  await expectError(
    makeProxy({ discovery: consul.discovery(options) }),
    `Consul at ${consul.url}: ${message}`,
  );
});

it('does not take a list that ACLs emptied for an empty service', async () => {
  const consul = await startConsul();
  consul.state.headers = { 'x-consul-results-filtered-by-acls': 'true' };
  consul.set([1]);
  const { proxy } = await discovered(consul.discovery());
  expect(proxy.status().discovery).toMatchObject({
    state: 'ok',
    lastError: expect.stringContaining('node:read'),
  });
  consul.set([]);
  await eventually(() => expect(proxy.status().discovery.state).toBe('failing'));
  expect(urlsOf(proxy)).toEqual(local(1));
});

it('says when a stale answer comes from a cluster with no leader', async () => {
  const consul = await startConsul();
  consul.state.headers = { 'x-consul-knownleader': 'false' };
  await expectError((await discovered(consul.discovery({ stale: true }))).proxy, 'no leader');
});

it.skipIf(!hasIPv6)('reaches an agent at an IPv6 address', async () => {
  const consul = await startConsul({ host: '::1' });
  consul.set([1]);
  expect(urlsOf((await discovered(consul.discovery())).proxy)).toEqual(local(1));
});

describeWith('openssl', 'over TLS', () => {
  it('checks the agent, and shows its own certificate', async () => {
    const { cert, key } = certificate();
    const consul = await startConsul({ tls: { cert, key, ca: cert, requestCert: true } });
    consul.set([1]);
    await expectError(makeProxy({ discovery: consul.discovery({ secure: true }) }), 'self-signed');
    const { proxy } = await discovered(consul.discovery({ tls: { ca: cert, cert, key } }));
    expect(urlsOf(proxy)).toEqual(local(1));
  });
});

it.each([
  ['streaming', null],
  ['blocking-query', expect.stringContaining('no leader')],
])('judges "no known leader" from the %s back end', async (backend, lastError) => {
  const consul = await startConsul();
  consul.state.headers = { 'x-consul-knownleader': 'false', 'x-consul-query-backend': backend };
  const { proxy } = await discovered(consul.discovery());
  expect(proxy.status().discovery).toMatchObject({ state: 'ok', lastError });
});

it('matches tags in any case', async () => {
  const consul = await startConsul();
  consul.setEntries([entry('127.0.0.1', 1, { Tags: ['Blue'] }), entry('127.0.0.1', 2, { Tags: ['green'] })]);
  expect(urlsOf((await discovered(consul.discovery({ tags: ['bLUE'] }))).proxy)).toEqual(local(1));
});
