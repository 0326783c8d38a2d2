import { expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { runCommand, startCommand } from '../../support/command.js';
import { folderWith } from '../../support/gateway.js';
import { startTarget } from '../../support/servers.js';

const LONG = 'long-enough-for-any-kind-of-secret';
const fileOf = (config) => `${folderWith({ 'gateway.json': JSON.stringify(config, null, 1) })}/gateway.json`;
const check = (config, env?) => runCommand(['check', fileOf(config)], env);
const placesOf = (stderr, text) =>
  stderr.split('\n').flatMap((line) => (line.includes(text) ? line.split(': ')[1] : []));
const targets = ['http://127.0.0.1:3001'];

const own = (secret) => ({
  admin: { token: secret },
  registration: { secret: [secret] },
  defaults: { loadBalancing: { sticky: { secret } } },
  services: {
    a: { targets, auth: { jwt: { secret }, apiKeys: [LONG, secret] } },
    b: { targets, serviceToken: { secret } },
  },
});
const OWN = [
  'admin.token',
  'registration.secret[0]',
  'defaults.loadBalancing.sticky.secret',
  'services.a.auth.jwt.secret',
  'services.a.auth.apiKeys[1]',
  'services.b.serviceToken.secret',
];

it('refuses $NAME in every secret when the variable is not set', async () => {
  const name = '$NOT_SET';
  const config = own(name);
  const tls = { key: name };
  const discovery = {
    type: 'consul',
    consul: { token: name, tls },
    kubernetes: { token: name },
    eureka: { urls: name, tls },
  };
  const { code, stderr } = await check({
    ...config,
    services: { ...config.services, c: { tls, discovery, health: { headers: { Authorization: name } } } },
    redis: name,
    routes: [
      {
        service: 'a',
        headers: { 'x-key': name },
        requestHeaders: { set: { 'x-token': name, 'x-text': name } },
      },
    ],
  });
  const places = placesOf(stderr, 'the environment variable NOT_SET is not set');
  expect(code).toBe(1);
  expect(places.slice(0, OWN.length)).toEqual(OWN);
  expect(places).toHaveLength(OWN.length + 10);
  expect(stderr).not.toContain('x-text');
});

it("takes the variable's value, and not its name", async () => {
  const services = { a: { targets: [(await startTarget()).url], auth: { apiKeys: ['$API_KEY'] } } };
  const file = fileOf({ listen: { port: 0 }, services, routes: [{ service: 'a' }] });
  const { url } = await startCommand(['start', file], { API_KEY: LONG });
  const status = async (key) => (await send(url, { headers: { 'x-api-key': key } })).status;
  expect([await status(LONG), await status('$API_KEY')]).toEqual([200, 401]);
});

it.each(['$ecretPassw0rdOfOurs', '$K7Q2M9X4B8T1Z5W3R6'])(
  'keeps %s, and warns without showing it',
  async (token) => {
    const { code, stderr } = await check({ admin: { token } });
    expect([code, placesOf(stderr, 'used as written')]).toEqual([0, ['admin.token']]);
    expect(stderr).not.toContain(token.slice(1));
  },
);

it('warns once of each short secret, and of no long one', async () => {
  const { code, stderr } = await check(own('$SECRET'), { SECRET: 'hunter2' });
  expect([code, placesOf(stderr, 'short enough to guess')]).toEqual([0, OWN]);
  expect(stderr).not.toContain('hunter2');
  const routed = { ...own('$SECRET'), routes: [{ byName: 'all' }] };
  expect(await check(routed, { SECRET: LONG })).toMatchObject({ code: 0, stderr: '' });
});

it('treats the passwords of Redis and its Sentinels as secrets', async () => {
  const redis = {
    sentinels: ['127.0.0.1'],
    name: 'main',
    password: '$DATA_PW',
    sentinelPassword: '$WATCH_PW',
  };
  const config = { redis, services: { a: { targets } }, routes: [{ path: '/', service: 'a' }] };
  const env = { DATA_PW: 'hunter2', WATCH_PW: 'hunter3' };
  const [unset, set, wrong, mixed] = await Promise.all([
    check(config),
    check(config, env),
    check({ ...config, redis: { ...redis, sentinels: ['redis://:hunter4@127.0.0.1'] } }, env),
    check({ ...config, redis: { url: 'redis://127.0.0.1', password: 'hunter5' } }),
  ]);
  expect(placesOf(unset.stderr, '_PW')).toEqual(['redis.password', 'redis.sentinelPassword']);
  expect(set.code).toBe(0);
  expect(placesOf(wrong.stderr, 'an address such as')).toEqual(['redis.sentinels[0]']);
  expect(placesOf(mixed.stderr, 'either "url"')).toEqual(['redis']);
  expect(JSON.stringify([set, wrong, mixed])).not.toContain('hunter');
});
