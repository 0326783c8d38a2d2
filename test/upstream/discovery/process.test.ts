// Runs the built package in a process of its own, to see what keeps that alive.
import { describe, expect, it } from 'vitest';
import { describeWith, startProcess } from '../../support/binaries.js';
import { eventually } from '../../support/client.js';
import { startDnsmasq } from './dnsmasq.js';
import { startConsul } from './fakes/consul.js';
import { startEureka } from './fakes/eureka.js';
import { startKubernetes } from './fakes/kubernetes.js';
import { FAULTS } from './fakes/registry.js';
import { local } from './support.js';

function run(discovery, rest) {
  const options = JSON.stringify({ serviceId: 'users', discovery });
  const script = `const proxy = require('breakwater').createServiceProxy(${options}); ${rest}`;
  return startProcess(process.execPath, ['-e', script]);
}

function outlastsAnOutage(start) {
  it('lives through an outage while it awaits ready(), and then ends without close()', async () => {
    const source = await start();
    await source.set([1]);
    await source.stop();
    const { output, exited } = run(
      source.discovery(),
      `proxy.once('discovery-error', () => console.log('down'));
       proxy.ready().then(() => setTimeout(() => console.log(...Object.keys(proxy.status().targets)), 100));`,
    );
    await eventually(() => expect(output.stdout).toBe('down\n'));
    await source.restart();
    expect([await exited, output]).toEqual([0, { stdout: `down\n${local(1)}\n`, stderr: '' }]);
  });
}

describe.each([
  ['Consul', startConsul],
  ['Eureka', startEureka],
  ['Kubernetes', startKubernetes],
])('%s', (_, start) => {
  outlastsAnOutage(start);

  it('ends while a look-up hangs, if nobody awaits it', async () => {
    const source = await start();
    source.fail(FAULTS.silence);
    const { child, exited } = run({ ...source.discovery(), timeout: '5m' }, 'process.stdin.resume();');
    await eventually(() => expect(source.seen).toHaveLength(1));
    child.stdin.end();
    expect(await exited).toBe(0);
  });
});

describeWith('dnsmasq', 'DNS', () => outlastsAnOutage(startDnsmasq));

it('loads the consul package only for Consul', async () => {
  const eureka = await startEureka();
  const print = `console.log(Object.keys(require.cache).some((file) => /node_modules.consul/.test(file)))`;
  const { output, exited } = run(eureka.discovery(), `proxy.ready().then(() => ${print});`);
  expect([await exited, output.stdout]).toEqual([0, 'false\n']);
});
