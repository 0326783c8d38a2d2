// NTLM and Negotiate sign in a connection. The target here is a stand-in that does the same in three steps.
import http from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { eventually, send } from '../../support/client.js';
import { listen, startProxy } from '../../support/servers.js';

function startSignInTarget(scheme = 'NTLM') {
  const states = new WeakMap();
  return listen((req, res) => {
    const [, step] = req.headers.authorization?.split(' ') ?? [];
    const earlier = states.get(req.socket);
    if (step === 'hello') states.set(req.socket, { challenged: true });
    else if (step && earlier?.challenged) states.set(req.socket, { user: step });
    const { user } = states.get(req.socket) ?? {};
    req.resume();
    if (user) res.writeHead(200, { 'cache-control': 'public, max-age=60, s-maxage=60' }).end(user);
    else res.writeHead(401, { 'www-authenticate': scheme, 'content-length': 0 }).end();
  });
}

/** A client with one connection. */
function client(url, scheme = 'NTLM', options = {}) {
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  const ask = (headers = {}) => send(url, { agent, headers, ...options });
  const signIn = async (user, headers = {}) => {
    expect((await ask({ ...headers, authorization: `${scheme} hello` })).status).toBe(401);
    return ask({ ...headers, authorization: `${scheme} ${user}` });
  };
  return { ask, signIn, leave: () => agent.destroy() };
}

describe.each(['NTLM', 'Negotiate'])('a connection that is signed in with %s', (scheme) => {
  it.each([
    ['no policy', {}],
    ['a cache', { cache: true }],
    ['the preset', { resilience: true }],
    ['the briefest connections', { connections: { keepAlive: false } }],
  ])('serves its own client alone, with %s', async (_name, options) => {
    const targets = [await startSignInTarget(scheme), await startSignInTarget(scheme)];
    const { url } = await startProxy({ targets: targets.map((target) => target.url), ...options });
    const [ann, bob] = [client(url, scheme), client(url, scheme)];
    expect((await ann.signIn('ann')).text).toBe('ann');
    expect([(await bob.ask()).status, (await bob.ask()).status]).toEqual([401, 401]);
    expect((await bob.signIn('bob')).text).toBe('bob');
    for (let round = 0; round < 3; round++) {
      expect([(await ann.ask()).text, (await bob.ask()).text]).toEqual(['ann', 'bob']);
      expect((await send(url)).status).toBe(401);
    }
    expect((await ann.ask()).headers['cache-control']).toBe('private, max-age=60');
  });
});

it.each([
  ['HEAD', undefined],
  ['POST', 'form'],
  ['PUT', Buffer.alloc(4 << 20)],
])('signs in with %s, although the 401 comes before the body is read', async (method, body) => {
  const { url } = await startProxy({ targets: [(await startSignInTarget()).url] });
  expect((await client(url, 'NTLM', { method, body }).signIn('ann')).status).toBe(200);
});

it("ends with the client's connection", async () => {
  const target = await startSignInTarget();
  const { url } = await startProxy({ targets: [target.url] });
  const ann = client(url);
  await ann.signIn('ann');
  expect(target.sockets.size).toBe(1);
  ann.leave();
  await eventually(() => expect(target.sockets.size).toBe(0));
});

it('is not lent to another client that a trusted proxy sends down the same connection', async () => {
  const { url } = await startProxy({ targets: [(await startSignInTarget()).url], trustProxy: 'loopback' });
  const front = client(url);
  expect((await front.signIn('ann', { 'x-forwarded-for': '192.0.2.1' })).text).toBe('ann');
  expect((await front.ask({ 'x-forwarded-for': '192.0.2.2' })).status).toBe(401);
});

it('is not shared when a hook or a call from code has signed it in', async () => {
  const users = new WeakMap();
  const target = await listen((req, res) => {
    if (req.headers.authorization) users.set(req.socket, req.headers.authorization);
    res.end(users.get(req.socket) ?? 'nobody');
  });
  const request = (req) => void (req.headers['x-user'] && (req.headers.authorization = 'Negotiate hook'));
  const { url, proxy } = await startProxy({ targets: [target.url], transform: { request } });
  const response = await proxy.fetch('/', { headers: { authorization: 'Negotiate code' } });
  expect(await response.text()).toBe('Negotiate code');
  expect((await client(url).ask({ 'x-user': '1' })).text).toBe('Negotiate hook');
  expect([await (await proxy.fetch('/')).text(), (await send(url)).text]).toEqual(['nobody', 'nobody']);
});

it('gives up an idle one when `connections.max` leaves no room for another client', async () => {
  const { url } = await startProxy({ targets: [(await startSignInTarget()).url], connections: { max: 1 } });
  await client(url).signIn('ann');
  expect((await send(url)).status).toBe(401);
});

describe('at the limit of connections', () => {
  const start = async () =>
    startProxy({ targets: [(await startSignInTarget()).url], connections: { max: 1 }, timeout: 5000 });

  it('keeps a connection between the steps of its sign-in', async () => {
    const { url } = await start();
    const users = ['ann', 'bob', 'cy', 'di'];
    const replies = await Promise.all(users.map((user) => client(url).signIn(user)));
    expect(replies.map(({ text }) => text)).toEqual(users);
  });

  it('takes a connection from a sign-in that goes no further', async () => {
    const { url } = await start();
    await client(url).ask({ authorization: 'NTLM hello' });
    expect((await send(url)).status).toBe(401);
  });
});
