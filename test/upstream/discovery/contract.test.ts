// What every source of targets must do.
import { inspect } from 'node:util';
import { metrics } from 'breakwater';
import { describe, expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { eventually, send } from '../../support/client.js';
import { gate, makeProxy, record, startProxy, startTarget } from '../../support/servers.js';
import { startDnsmasq } from './dnsmasq.js';
import { startConsul } from './fakes/consul.js';
import { startEureka } from './fakes/eureka.js';
import { startKubernetes } from './fakes/kubernetes.js';
import { FAULTS, SECRET } from './fakes/registry.js';
import { discovered, expectUrls, local, urlsOf } from './support.js';

const QUICK = { refreshInterval: 30 };

function ownProvider(form) {
  let [list, down, changed] = [[], false, () => {}];
  const discover = () => {
    if (down) throw new Error('down');
    return list;
  };
  const watch = (_, listener) =>
    new Promise((_, reject) => {
      changed = () => (down ? reject(new Error('down')) : listener.update(list));
      changed();
    });
  const provider = form === 'watch' ? { watch } : { discover };
  const change = (apply) => (value) => {
    apply(value);
    changed();
  };
  return {
    set: change((ports) => (list = local(...ports))),
    stop: change(() => (down = true)),
    restart: () => (down = false),
    discovery: () => ({ provider }),
  };
}

function contract(start) {
  it('follows the list, and an empty answer empties it', async () => {
    const source = await start();
    await source.set([1, 2]);
    const { proxy } = await discovered(source.discovery(), QUICK);
    expect(urlsOf(proxy)).toEqual(local(1, 2));
    const changes = record(proxy, 'targets-changed');
    await source.set([1, 2, 3]);
    await expectUrls(proxy, local(1, 2, 3));
    await source.set([]);
    await expectUrls(proxy, []);
    expect(changes[0][0].sort()).toEqual(local(1, 2, 3));
    expect(proxy.status().discovery).toMatchObject({ state: 'ok', lastError: null, failures: 0 });
  });

  it('keeps the last list through an outage, and recovers', async () => {
    const source = await start();
    await source.set([1]);
    const { proxy, errors } = await discovered(source.discovery(), QUICK);
    await source.stop();
    await eventually(() => expect(proxy.status().discovery.failures).toBeGreaterThan(1));
    expect(proxy.status().discovery).toMatchObject({ state: 'failing', lastError: errors.at(-1)[0].message });
    expect(urlsOf(proxy)).toEqual(local(1));
    await source.set([2]);
    await source.restart();
    await expectUrls(proxy, local(2));
    expect(proxy.status().discovery.state).toBe('ok');
  });

  it('starts during an outage, and serves the request that waited', async () => {
    const [source, target] = [await start(), await startTarget()];
    await source.stop();
    const { url, proxy } = await startProxy({ discovery: { ...source.discovery(), ...QUICK } });
    const reply = send(url);
    await eventually(() =>
      expect(proxy.status()).toMatchObject({ inFlight: 1, discovery: { state: 'failing' } }),
    );
    await source.set([target.port]);
    await source.restart();
    expect((await reply).status).toBe(200);
  });

  it('changes targets under traffic without dropping a request', async () => {
    const source = await start();
    const held = gate();
    const leaving = await startTarget((req, res) =>
      req.url === '/slow' ? held.then(() => res.end('late')) : res.end(),
    );
    const [staying, joining] = [await startTarget(), await startTarget()];
    await source.set([leaving.port]);
    const { url, proxy, serviceId } = await startProxy({ discovery: { ...source.discovery(), ...QUICK } });
    const slow = send(`${url}/slow`);
    await eventually(() => expect(leaving.seen).toHaveLength(1));

    const statuses = [];
    let running = true;
    const clients = Array.from({ length: 3 }, async () => {
      while (running && statuses.length < 20_000)
        statuses.push((await send(url, { method: 'POST', body: 'x' })).status);
    });
    await source.set([leaving.port, staying.port]);
    await eventually(() => expect(staying.seen.length).toBeGreaterThan(3));
    expect(metrics.formatPrometheus()).toContain(`"${leaving.url}"`);
    await source.set([staying.port, joining.port]);
    await expectUrls(proxy, local(staying.port, joining.port));
    await eventually(() => expect(joining.seen.length).toBeGreaterThan(3));
    running = false;
    await Promise.all(clients);
    held.open();

    expect((await slow).text).toBe('late');
    expect(new Set(statuses)).toEqual(new Set([200]));
    expect(leaving.seen.length + staying.seen.length + joining.seen.length).toBe(statuses.length + 1);
    expect(proxy.status().targets[staying.url].requests).toBe(staying.seen.length);
    // Sooner than an idle socket would close by itself.
    await eventually(() => expect(leaving.sockets.size).toBe(0), 2500);
    expect(metrics.formatPrometheus()).not.toContain(`"${leaving.url}"`);
    expect(Object.keys(metrics.get(serviceId).targets)).not.toContain(leaving.url);
  });
}

function httpContract(start) {
  contract(start);

  it.each(Object.keys(FAULTS))('keeps the list through %s, and shows no secret', async (name) => {
    const source = await start();
    source.set([1]);
    const { proxy, errors } = await discovered(source.discovery(), { ...QUICK, timeout: 150 });
    source.fail(FAULTS[name]);
    // The first failure may be the watch that was cut.
    const before = errors.length;
    await eventually(() => expect(errors.length).toBeGreaterThan(before + 1));
    expect(urlsOf(proxy)).toEqual(local(1));
    const shown = inspect([errors, proxy.status()], { depth: null, showHidden: true });
    for (const secret of [SECRET.slice(0, 7), btoa(`gateway:${SECRET}`)]) expect(shown).not.toContain(secret);
    source.set([2]);
    source.fail(undefined);
    await expectUrls(proxy, local(2));
  });

  it('refuses a reply without end', async () => {
    const source = await start();
    const megabyte = Buffer.alloc(2 ** 20, ' ');
    source.fail((_, res) => {
      for (let count = 0; count < 65; count++) res.write(megabyte);
    });
    const proxy = makeProxy({ discovery: source.discovery() });
    const errors = record(proxy, 'discovery-error');
    await eventually(() => expect(errors[0]?.[0].message).toContain('larger than'));
  });

  it.each([
    ['after an answer', undefined],
    ['in the middle of a reply', FAULTS['a body that stalls']],
    ['while it waits for a reply', FAULTS.silence],
  ])('leaves no connection when closed %s', async (_, fault) => {
    const source = await start();
    source.fail(fault);
    const proxy = makeProxy({ discovery: { ...source.discovery(), timeout: 60_000 } });
    const errors = record(proxy, 'discovery-error');
    await eventually(() => expect(source.seen).not.toEqual([]));
    if (!fault) await proxy.ready();
    await proxy.close();
    await eventually(() => expect(source.sockets.size).toBe(0));
    expect(errors).toEqual([]);
  });
}

describe('discover()', () => contract(() => ownProvider('discover')));
describe('watch()', () => contract(() => ownProvider('watch')));
describe('Consul', () => httpContract(startConsul));
describe('Eureka', () => httpContract(startEureka));
describe('Kubernetes', () => httpContract(startKubernetes));
describeWith('dnsmasq', 'DNS', () => contract(startDnsmasq));
