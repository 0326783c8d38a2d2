import { generateKeyPairSync } from 'node:crypto';
import { expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { makeProxy, startProxy, startTarget } from '../../support/servers.js';
import { bearer, SECRET, sign } from '../../support/tokens.js';

const pem = ({ publicKey }) => publicKey.export({ type: 'spki', format: 'pem' });
const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
const ec = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const ed = generateKeyPairSync('ed25519');

async function start(auth) {
  const target = await startTarget();
  const { url } = await startProxy({ targets: [target.url], auth });
  const status = async (claims, key?, alg = 'HS256') =>
    (await send(url, bearer(await sign(claims, key, { alg })))).status;
  return { url, target, status };
}

it('skips the check, and still removes claim headers', async () => {
  const skip = async (req) => req.path === '/login';
  const { url, target } = await start({ jwt: { secret: SECRET, forwardClaims: { sub: 'X-User-Id' } }, skip });
  expect((await send(`${url}/login`, { headers: { 'x-user-id': 'root', x_user_id: 'root' } })).status).toBe(
    200,
  );
  expect(Object.values(target.seen[0].headers)).not.toContain('root');
  expect((await send(`${url}/other`)).status).toBe(401);
});

it('verifies with public keys, each by its own algorithms only', async () => {
  const { status } = await start({ jwt: { publicKey: [rsa, ec, ed].map(pem) } });
  for (const [{ privateKey }, alg] of [
    [rsa, 'RS256'],
    [rsa, 'PS384'],
    [ec, 'ES256'],
    [ed, 'EdDSA'],
  ] as const)
    expect(await status({}, privateKey, alg), alg).toBe(200);
  expect(await status({}, pem(rsa))).toBe(401);
  for (const [namedCurve, alg] of [
    ['P-256', 'ES256'],
    ['P-384', 'ES384'],
  ])
    expect(await status({}, generateKeyPairSync('ec', { namedCurve }).privateKey, alg)).toBe(401);
});

it('refuses keys and algorithms that cannot work', () => {
  for (const jwt of [
    { publicKey: 'text' },
    { publicKey: ec.privateKey.export({ type: 'pkcs8', format: 'pem' }) },
    { publicKey: pem(generateKeyPairSync('rsa', { modulusLength: 1024 })) },
    { publicKey: pem(ec), algorithms: ['HS256'] },
    { publicKey: pem(ec), algorithms: ['RS256'] },
    { publicKey: pem(ec), secret: SECRET },
  ])
    expect(() => makeProxy({ targets: ['http://127.0.0.1:1'], auth: { jwt } })).toThrow(/auth\.jwt/);
});

it('needs every one of the claims', async () => {
  const { status } = await start({
    jwt: { secret: SECRET, claims: { 'org.plan': ['pro', 'team'], verified: true } },
  });
  expect(await status({ org: { plan: 'pro' }, verified: true })).toBe(200);
  expect(await status({ org: { plan: ['free', 'team'] }, verified: true })).toBe(200);
  expect(await status({ org: { plan: 'pro' }, verified: 'true' })).toBe(403);
  expect(await status({ verified: true })).toBe(403);
});
