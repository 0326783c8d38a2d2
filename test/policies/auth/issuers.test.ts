// Tokens in the shapes that identity providers give them.
import { expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { startProxy, startTarget } from '../../support/servers.js';
import { bearer, inSeconds, SECRET, sign } from '../../support/tokens.js';

async function statusOf(jwt, claims) {
  const target = await startTarget();
  const { url } = await startProxy({ targets: [target.url], auth: { jwt: { secret: SECRET, ...jwt } } });
  return (await send(url, bearer(await sign(claims)))).status;
}

it.each([
  ['scope', { scope: 'openid read' }, 200],
  ['scp', { scp: 'read write' }, 200],
  ['scp', { scp: ['read'] }, 200],
  ['scope', { scope: 'openid read:all' }, 403],
  ['roles', { roles: 'cannot read' }, 403],
  ['https://example.test/claims.roles', { 'https://example.test/claims': { roles: ['read'] } }, 200],
  ['resource_access.shop.test.roles', { resource_access: { 'shop.test': { roles: ['read'] } } }, 200],
  ['a.b.c', { 'a.b': {}, a: { b: { c: 'read' } } }, 200],
  ['a.b', { 'a.b': 'other', a: { b: 'read' } }, 403],
])('reads %s from %j', async (rolesClaim, claims, status) => {
  expect(await statusOf({ rolesClaim, roles: ['read'] }, claims)).toBe(status);
});

it('gives nbf a few seconds, and exp none', async () => {
  expect(await statusOf({}, { nbf: inSeconds(4) })).toBe(200);
  expect(await statusOf({}, { nbf: inSeconds(30) })).toBe(401);
  expect(await statusOf({}, { exp: inSeconds(-1) })).toBe(401);
  expect(await statusOf({ clockTolerance: 60 }, { nbf: inSeconds(30), exp: inSeconds(-30) })).toBe(200);
});

it('looks for the audience in another claim only when told to', async () => {
  const cognito = { audience: 'app', audienceClaim: 'client_id' };
  expect(await statusOf(cognito, { client_id: 'app' })).toBe(200);
  expect(await statusOf(cognito, { client_id: 'other', aud: 'app' })).toBe(401);
  expect(await statusOf({ audience: 'app' }, { client_id: 'app' })).toBe(401);
  await expect(statusOf({ audienceClaim: 'client_id' }, {})).rejects.toThrow(/"audience"/);
});
