import { expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { eventually } from '../../support/client.js';
import { makeProxy } from '../../support/servers.js';
import { startEureka } from './fakes/eureka.js';
import { FAULTS } from './fakes/registry.js';
import { discovered, expectError, expectUrls, local, urlsOf } from './support.js';

it('moves to the next server, and stays there', async () => {
  const [first, second] = [await startEureka(), await startEureka()];
  first.set([1]);
  second.set([2]);
  const urls = `${first.base}, ${second.base}`;
  const { proxy, errors } = await discovered(first.discovery({ urls }), { refreshInterval: 10 });
  expect(urlsOf(proxy)).toEqual(local(1));
  first.fail(FAULTS['a web page']);
  await expectUrls(proxy, local(2));
  const asked = first.seen.length;
  await eventually(() => expect(second.seen.length).toBeGreaterThan(3));
  expect(first.seen).toHaveLength(asked);
  expect(errors).toEqual([]);
});

it('gets past a server that hangs, and past more dead ones than one look-up tries', async () => {
  const servers = await Promise.all(Array.from({ length: 4 }, () => startEureka()));
  servers[0].fail(FAULTS.silence);
  await Promise.all([servers[1].stop(), servers[2].stop()]);
  servers[3].set([1]);
  const urls = servers.map(({ base }) => base);
  const { proxy, errors } = await discovered(servers[0].discovery({ urls }), { timeout: 1500 });
  expect(urlsOf(proxy)).toEqual(local(1));
  expect(errors[0][0].message).toMatch(/no answer within 500 ms; .*ECONNREFUSED.*; .*ECONNREFUSED/);
});

it('doubts a 404 after an outage, but not for ever', async () => {
  const eureka = await startEureka();
  eureka.set([1]);
  const { proxy } = await discovered(eureka.discovery(), { refreshInterval: 10 });
  eureka.fail((_, res) => res.writeHead(403).end());
  await expectError(proxy, 'status 403');
  let notFound = 0;
  let emptiedAfter;
  proxy.on('targets-changed', () => (emptiedAfter = notFound));
  eureka.fail((_, res) => res.writeHead(404).end(() => notFound++));
  await expectUrls(proxy, []);
  expect(emptiedAfter).toBeGreaterThan(3);
});

it('tells a wrong path from an unknown application', async () => {
  const eureka = await startEureka();
  const discovery = eureka.discovery({ urls: eureka.base.replace('/v2/', '') });
  await expectError(makeProxy({ discovery }), `Eureka at ${eureka.url}: status 404`);
});

describeWith('openssl', 'over TLS', () => {
  it('trusts the given certificate only', async () => {
    const eureka = await startEureka({ tls: certificate() });
    eureka.set([1]);
    await expectError(makeProxy({ discovery: eureka.discovery() }), 'self-signed');
    const { proxy } = await discovered(eureka.discovery({ tls: { ca: certificate().cert } }));
    expect(urlsOf(proxy)).toEqual(local(1));
  });
});

it("reads Spring Boot's JSON 404 as no instances, unless the path is wrong", async () => {
  const eureka = await startEureka();
  eureka.state.springBoot = true;
  const { proxy, errors } = await discovered(eureka.discovery(), { refreshInterval: 10 });
  expect(urlsOf(proxy)).toEqual([]);
  eureka.set([1]);
  await expectUrls(proxy, local(1));
  eureka.set([]);
  await expectUrls(proxy, []);
  expect(errors).toEqual([]);
  const discovery = eureka.discovery({ urls: eureka.base.replace('/v2/', '') });
  await expectError(makeProxy({ discovery }), 'status 404');
});
