import { expect, it } from 'vitest';
import { send, sendMany } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { startTarget } from '../support/servers.js';
import { bearer, SECRET, sign } from '../support/tokens.js';

async function start(more = {}, delay = 0) {
  const api = await startTarget((req, res) =>
    setTimeout(() => res.end(req.headers['x-user-id'] ?? 'nobody'), delay),
  );
  const env = { PORT: '0', API_URL: api.url, JWT_SECRET: SECRET, ...more };
  const { url } = await startCommand(['start', 'examples/api-gateway/breakwater.yaml'], env);
  const as = async (sub, path, roles = []) => send(url + path, bearer(await sign({ sub, roles })));
  return { url, as };
}

it('wants a token, checks requests, and limits logins and each user', async () => {
  const { url, as } = await start();
  expect((await send(`${url}/orders/1`)).status).toBe(401);
  expect((await as('ann', '/orders/1')).text).toBe('ann');
  expect((await as('ann', '/orders/one')).json().problems[0].path).toContain('id');
  expect((await as('root', '/admin/users', ['admin'])).status).toBe(403);

  const headers = { 'content-type': 'application/json', 'x-user-id': 'root' };
  const login = (body) => send(`${url}/login`, { method: 'POST', headers, body: JSON.stringify(body) });
  expect((await login({ name: 'ann' })).status).toBe(400);
  for (let count = 0; count < 4; count++)
    expect((await login({ name: 'ann', password: 'x' })).text).toBe('nobody');
  expect((await login({ name: 'ann', password: 'x' })).status).toBe(429);

  await sendMany(98, `${url}/orders/1`, bearer(await sign({ sub: 'ann' })));
  expect([(await as('ann', '/orders/1')).status, (await as('bob', '/orders/1')).status]).toEqual([429, 200]);
});

it('lets one role in from the admin network', async () => {
  const { as } = await start({ ADMIN_NETWORK: '127.0.0.0/8' });
  expect((await as('root', '/admin/users', ['admin'])).text).toBe('root');
  expect([(await as('ann', '/admin/users')).status, (await as('ann', '/ADMIN/users')).status]).toEqual([
    403, 400,
  ]);
});

it('gives the slow route its own time-out', async () => {
  const { as } = await start({ TIMEOUT: '50ms' }, 1000);
  const replies = await Promise.all([as('ann', '/orders/1'), as('ann', '/reports')]);
  expect(replies.map(({ status }) => status)).toEqual([504, 200]);
});
