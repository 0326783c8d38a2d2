import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { loadConfig } from '../../src/cli/config/load.js';
import { send } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { folderWith } from '../support/gateway.js';
import { startTarget } from '../support/servers.js';

it('runs the example config with its plugin, and has logged every request when it ends', async () => {
  const users = await startTarget((req, res) =>
    res
      .setHeader('content-type', 'application/json')
      .end(JSON.stringify({ tenant: req.headers['x-tenant'], passwordHash: 'x' })),
  );
  const env = { PORT: '0', ADMIN_PORT: '0', REDIS_URL: '', USERS_URL: users.url, USERS_NEXT_URL: users.url };
  const { url, adminUrl, output, child, exited } = await startCommand(
    ['start', 'examples/gateway/breakwater.yaml'],
    env,
  );
  expect((await send(`${url}/api/users/1`)).json()).toEqual({});
  expect((await send(`${url}/tenants/acme/users/1`)).json()).toEqual({ tenant: 'acme' });
  expect((await send(`${url}/tenants/other/users/1`)).status).toBe(404);
  expect((await send(url)).text).toContain('static route');
  expect((await send(adminUrl)).headers['content-type']).toContain('text/html');
  expect((await send(`${adminUrl}/status`)).json().services.users.status).toBe('up');
  child.kill('SIGTERM');
  expect(await exited).toBe(0);
  const lines = output.stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines.filter(({ service }) => service !== 'users-next').map(({ status }) => status)).toEqual([
    200, 200, 404, 200,
  ]);
});

it('has a Kubernetes manifest that agrees with the config in it', () => {
  const [map, deployment] = parseAllDocuments(readFileSync('examples/gateway/kubernetes.yaml', 'utf8')).map(
    (each) => each.toJS(),
  );
  const {
    containers: [gateway],
    terminationGracePeriodSeconds,
  } = deployment.spec.template.spec;
  const env = Object.fromEntries(
    gateway.env.map(({ name, value = 'a-secret-from-the-cluster-of-this-test' }) => [name, value]),
  );
  const { plan, errors, warnings } = loadConfig(join(folderWith(map.data), 'breakwater.yaml'), env);
  expect([...errors, ...warnings]).toEqual([]);
  expect(gateway.ports.map(({ containerPort }) => containerPort)).toEqual([
    plan.listeners[0].port,
    plan.admin.port,
  ]);
  expect(terminationGracePeriodSeconds * 1000).toBeGreaterThan(plan.shutdown.delay + plan.shutdown.timeout);
});
