import { createServiceProxy, metrics } from 'breakwater';
import { describe, expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { deadUrl, makeProxy, makeRegistry, startProxy } from '../../support/servers.js';
import { recordWarnings } from '../../support/wire.js';

const targets = ['http://127.0.0.1:1'];

function problem(options) {
  try {
    makeProxy({ serviceId: 'bad', targets, ...options });
  } catch (error) {
    expect(error).toBeInstanceOf(TypeError);
    expect(metrics.get('bad')).toBeUndefined();
    return error.message;
  }
  expect.unreachable('The options were accepted');
}

it.each([
  [{ serviceId: undefined }, 'serviceId: missing; expected text'],
  [{ serviceId: '' }, 'serviceId: got ""; expected text that is not empty'],
  [{ targets: undefined }, 'targets: missing; expected a list such as'],
  [{ targets: [] }, 'targets: got an empty list'],
  [{ targets: targets[0] }, 'targets: got "http://127.0.0.1:1"; expected a list'],
  [{ targets: ['users:3001'] }, 'targets[0]: got "users:3001"; expected an http:// or https:// URL'],
  [{ targets: [undefined] }, 'targets[0]: missing; expected an http://'],
  [{ targets: [{ url: targets[0], weight: -1 }] }, 'targets[0].weight: got -1; expected a number from 0 to'],
  [
    { timeout: 0 },
    'timeout: got 0; expected a number of milliseconds from 1 to 2147483647, or text such as "5s"',
  ],
  [{ timeout: NaN }, 'timeout: got NaN; expected a number of milliseconds'],
  [{ timeout: '5000' }, 'timeout: got "5000"; expected a number of milliseconds'],
  [{ timeout: '30d' }, 'timeout: got "30d"; expected a number of milliseconds'],
  [{ timeout: 5n }, 'timeout: got 5n; expected a number of milliseconds'],
  [{ preserveHostHeader: 'yes' }, 'preserveHostHeader: got "yes"; expected true or false'],
  [{ trustProxy: '10.0.0.0/99' }, 'trustProxy: got "10.0.0.0/99"; expected true, false, a number of hops'],
  [{ pathRewrite: { '(': '' } }, 'pathRewrite["("]: not a valid key; expected a regular expression'],
  [{ pathRewrite: { '^/a': 1 } }, 'pathRewrite["^/a"]: got 1; expected text'],
  [{ pathRewrite: /a/ }, 'pathRewrite: got an object; expected an object of patterns'],
  [
    { rewriteCookies: { path: '/; Secure' } },
    'rewriteCookies.path: got "/; Secure"; expected text without ";"',
  ],
  [{ transform: { request: 'x' } }, 'transform.request: got "x"; expected a function'],
  [{ tls: { ca: './ca.pem' } }, 'tls.ca: got "./ca.pem"; expected the contents of a PEM file (not its path)'],
  [{ tls: { cert: '-----BEGIN ' } }, 'tls: got an object; expected "cert" and "key" together'],
  [{ tls: { ca: '-----BEGIN CERTIFICATE-----\\nabc' } }, 'tls.ca: got "-----BEGIN'],
  [{ failover: 'on' }, 'failover: got "on"; expected true, false or an object'],
  [{ failover: { enabled: 'true' } }, 'failover.enabled: got "true"; expected true or false'],
  [
    { failover: { enabled: false, retries: 1.5 } },
    'failover.retries: got 1.5; expected a whole number from 0 to 100',
  ],
  [
    { loadBalancing: { strategy: 'fastest' } },
    /loadBalancing.strategy: got "fastest"; expected .*round-robin/,
  ],
  [{ loadBalancing: { weights: { 'http://a': 1 } } }, 'loadBalancing.weights["http://a"]: not a target'],
  [{ target: 'x' }, 'target: unknown option; did you mean "targets"?'],
  [{ circuitbreaker: true }, 'did you mean "circuitBreaker"?'],
  [{ healthCheck: true }, 'did you mean "health"?'],
  [{ failover: { enable: true } }, 'failover.enable: unknown option; did you mean "enabled"?'],
  [
    { targets: [{ url: targets[0], wieght: 1 }] },
    'targets[0].wieght: unknown option; did you mean "weight"?',
  ],
  [
    { transform: { enabled: true } },
    'transform.enabled: unknown option; the options here are request, response',
  ],
])('refuses %o', (options, expected) => expect(problem(options)).toMatch(expected));

it('names the service and lists every problem', () => {
  expect(problem({ timeout: -1, ws: 1 })).toMatch(
    /^Invalid options for service "bad":\n {2}timeout: .*\n {2}ws: .*$/,
  );
});

it.each([undefined, null, 'http://a', []])('refuses %j in place of the options', (options) => {
  expect(() => createServiceProxy(options)).toThrow(/options: .*; expected an object/);
});

it.each([
  { targets: ['ftp://me:hunter2@a'] },
  { targets: ['http://a?token=hunter2'] },
  { loadBalancing: { weights: { 'http://me:hunter2@a': -1 } } },
  { tls: { cert: 'x', key: 'hunter2' } },
  { health: { enabled: true, headers: { authorization: 'hunter2\n' } } },
])('keeps the secret in %j out of the error', (options) => expect(problem(options)).not.toContain('hunter2'));

it('neither changes the options nor follows later changes to them', () => {
  const options = { targets: [...targets], resilience: true, failover: Object.freeze({ retries: 1 }) };
  const proxy = makeProxy(options);
  options.targets.push('http://127.0.0.1:2');
  expect(Object.keys(proxy.status().targets)).toEqual(targets);
});

describe('a policy block', () => {
  it.each([
    [true, 4, 0],
    [{ enabled: true, retries: 1 }, 2, 0],
    [{ retries: 1 }, 1, 1],
    [{ enabled: false, retries: 1 }, 1, 0],
    [{}, 1, 0],
    [false, 1, 0],
  ])('%j makes %i attempts and %i warnings', async (failover, attempts, count) => {
    const warnings = recordWarnings();
    const dead = await deadUrl();
    const { url, proxy } = await startProxy({ targets: [dead], failover });
    await send(url);
    expect([proxy.status().targets[dead].requests, warnings.length]).toEqual([attempts, count]);
  });

  it('warns once of a missing "enabled", with the remedy', () => {
    const warnings = recordWarnings();
    const registry = makeRegistry();
    registry.register('users', { targets, health: { path: '/up' } });
    registry.update('users', { targets, health: { path: '/ping' } });
    expect(warnings).toMatchObject([
      {
        code: 'BREAKWATER_POLICY_OFF',
        message: expect.stringMatching(/"health" of service "users".*Add "enabled: true"/),
      },
    ]);
  });
});
