// Config files that release f802168 took open whole.
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { certificate } from '../support/certificate.js';
import { send } from '../support/client.js';
import { runCommand, startCommand } from '../support/command.js';
import { folderWith } from '../support/gateway.js';
import { startTarget } from '../support/servers.js';
import { fixture, released } from './support.js';
import { INSTANCE, SECRET } from './traffic.mjs';

it('has a file with every key of the release', () => {
  const config = JSON.parse(readFileSync(fixture('config/every-key.json'), 'utf8'));
  const below = (values, step) =>
    values.flatMap((value) => (step === '*' ? Object.values(value) : (value[step] ?? [])));
  const unused = released('config').filter((line) => {
    const path = line.replace(/: .*|\[\]/g, '').replace(/^service\b/, 'services.*');
    return path.split('.').reduce(below, [config]).length === 0;
  });
  expect(unused).toEqual([]);
});

describe.each(['yaml', 'json'])('in %s', (format) => {
  it('takes every key', async () => {
    const { cert, key } = certificate();
    const env = { KEYS: folderWith({ 'cert.pem': cert, 'key.pem': key }), CERT: cert, KEY: key, SECRET };
    const { code, stdout, stderr } = await runCommand(['check', fixture(`config/every-key.${format}`)], env);
    expect(code, stderr).toBe(0);
    expect(stdout).toContain('is valid: 8 services, 5 routes.');
  });

  it('reads the values as the release did', async () => {
    const target = await startTarget();
    const file = fixture(`config/served.${format}`);
    const { url, adminUrl } = await startCommand(['start', file], { TARGET: target.url, SECRET, PORT: '' });
    const status = async (address, options?) => (await send(address, options)).status;
    const bearer = (token) => ({ authorization: `Bearer ${token}` });
    const shop = { host: 'shop.test' };

    const { headers } = await send(`${url}/users/7/cart`, { headers: shop });
    expect([headers['x-version'], headers['x-request-id']]).toEqual(['2', undefined]);
    expect(target.seen[0]).toMatchObject({
      url: '/v1/7/cart',
      headers: { 'x-id': '7', 'x-text': '${TEXT}', 'x-plain': '$TARGET' },
    });
    expect(await status(`${url}/users/7`)).toBe(404);
    expect(await status(`${url}/users/7`, { method: 'PUT', headers: shop })).toBe(405);
    expect(await status(`${url}/keyed`, { method: 'PUT', body: 'x'.repeat(201) })).toBe(413);
    expect((await send(`${url}/site/`)).text).toBe('<p>Home</p>\n');

    const keyed = [];
    for (const key of ['12345', 'pa$$word', '$$twice', '$2b$10$hash', '12345'])
      keyed.push(await status(`${url}/keyed`, { headers: { 'x-api-key': key } }));
    expect(keyed).toEqual([200, 200, 200, 200, 429]);

    expect(await status(`${adminUrl}/status`)).toBe(401);
    expect(await status(`${adminUrl}/status`, { headers: bearer('$ecretOfTheAdmin9') })).toBe(200);
    const registered = await fetch(`${url}/_registry/register`, {
      method: 'POST',
      headers: bearer(SECRET),
      body: JSON.stringify(INSTANCE),
    });
    expect(await registered.json()).toMatchObject({ ok: true, ttl: 120_000 });
  });
});
