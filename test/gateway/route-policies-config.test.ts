import { join } from 'node:path';
import { expect, it } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { eventually, send } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { folderWith, startGateway } from '../support/gateway.js';
import { startRedis } from '../support/redis.js';
import { startTarget } from '../support/servers.js';
import { bearer, SECRET, sign } from '../support/tokens.js';

it("reads a route's secret from a variable, and its document from the config's folder", async () => {
  const target = await startTarget();
  const folder = folderWith({
    'api.yaml': "{ openapi: 3.0.3, info: { title: A, version: '1' }, paths: { /known: { get: {} } } }",
    'breakwater.yaml': `
      listen: { port: 0 }
      services: { api: { targets: ['${target.url}'] } }
      routes:
        - { service: api, auth: { jwt: { secret: $ROUTE_SECRET } }, validate: { openapi: api.yaml } }`,
  });
  const { url } = await startCommand(['start', join(folder, 'breakwater.yaml')], { ROUTE_SECRET: SECRET });
  const token = bearer(await sign());
  expect([(await send(`${url}/known`, token)).status, (await send(`${url}/other`, token)).status]).toEqual([
    200, 404,
  ]);
});

describeWith('redis-server', 'replicas that share Redis', () => {
  it("share a route's own limit and cache", async () => {
    const [redis, target] = [await startRedis(), await startTarget()];
    const config = {
      redis: redis.url,
      services: { api: { targets: [target.url] } },
      routes: [
        { service: 'api' },
        { path: '/limited', service: 'api', rateLimit: { max: 1 } },
        { path: '/cached', methods: ['GET'], service: 'api', stripPrefix: false, cache: true },
      ],
    };
    const [one, two] = [await startGateway(config), await startGateway(config)];
    await Promise.all([one, two].map(({ registry }) => registry.getProxy('api').ready()));
    expect([(await send(`${one.url}/limited`)).status, (await send(`${two.url}/limited`)).status]).toEqual([
      200, 429,
    ]);

    const read = async ({ url }) =>
      (await send(`${url}/cached`, { headers: { host: 'shop.test' } })).headers['x-cache'];
    await eventually(async () => expect(await read(one)).toBe('HIT'));
    expect(await read(two)).toBe('HIT');
    await send(`${two.url}/cached`, { method: 'PUT' });
    expect(await read(one)).toBe('MISS');
  });
});
