import { expect, it } from 'vitest';
import { send, sendMany } from '../../support/client.js';
import { startProxy } from '../../support/servers.js';
import { startTargets, texts, urls } from '../../support/targets.js';

const cookieOf = (reply) => ({
  headers: { cookie: `other=1; ${reply.headers['set-cookie'].at(-1).split(';')[0]}` },
});

it('pins a client with a cookie that hides the address, across replicas', async () => {
  const targets = await startTargets('a', 'b', 'c');
  const options = { serviceId: 'pinned', targets: urls(targets), loadBalancing: { sticky: true } };
  const [one, two] = [await startProxy(options), await startProxy(options)];
  const [, first] = await sendMany(2, one.url);
  expect(first.headers['set-cookie'][0]).toMatch(
    /^breakwater_\w+=[\w-]{22}; Path=\/; HttpOnly; SameSite=Lax$/,
  );
  const later = [
    ...(await sendMany(3, one.url, cookieOf(first))),
    ...(await sendMany(3, two.url, cookieOf(first))),
  ];
  expect(texts(later).join('')).toBe('bbbbbb');
  expect(later.filter(({ headers }) => headers['set-cookie'])).toEqual([]);
});

it('moves the client when its target is out', async () => {
  const targets = await startTargets('a', 'b');
  const { url } = await startProxy({
    targets: urls(targets),
    failover: true,
    loadBalancing: { sticky: true },
  });
  const first = await send(url);
  await targets[0].stop();
  const moved = await send(url, cookieOf(first));
  await targets[0].restart();
  expect(texts([first, moved, ...(await sendMany(2, url, cookieOf(moved)))]).join('')).toBe('abbb');
});

it("takes a name, secret and lifetime, keeps the target's cookies, and ignores a made-up value", async () => {
  const [a] = await startTargets('a');
  a.answer = (_req, res) => res.setHeader('set-cookie', 'session=1').end();
  const cookies = async (secret) => {
    const sticky = { cookie: 'pin', secret, maxAge: '1h' };
    const { url } = await startProxy({ serviceId: 'named', targets: [a.url], loadBalancing: { sticky } });
    return (await send(url, { headers: { cookie: 'pin=http://127.0.0.1:1' } })).headers['set-cookie'];
  };
  const first = await cookies('one');
  expect(first).toEqual(['session=1', expect.stringMatching(/^pin=.*; Max-Age=3600$/)]);
  expect(await cookies('two')).not.toEqual(first);
});

it.each([
  ['strict', /; SameSite=Strict$/],
  ['none', /; SameSite=None; Secure$/],
])('takes sameSite: %s', async (sameSite, ending) => {
  const targets = urls(await startTargets('a'));
  const { url } = await startProxy({ targets, loadBalancing: { sticky: { sameSite } } });
  expect((await send(url)).headers['set-cookie'][0]).toMatch(ending);
});
