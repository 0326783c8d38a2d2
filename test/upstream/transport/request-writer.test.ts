import { expect, it } from 'vitest';
import { eventually, send } from '../../support/client.js';
import { listen, makeProxy, startTarget } from '../../support/servers.js';
import { dial, head } from '../../support/wire.js';

async function behind(change) {
  const target = await startTarget();
  const proxy = makeProxy({ targets: [target.url] });
  return { target, proxy, ...(await listen((req, res) => (change(req), proxy(req, res)))) };
}

it.each([
  ['a line break in a value', (req) => (req.headers['x-a'] = 'a\r\nx-admin: 1')],
  ['a line feed at the end of a value', (req) => (req.headers['x-a'] = ['a', 'b\n'])],
  ['a character that a byte would make a line feed', (req) => (req.headers['x-a'] = 'a\u010ax-admin: 1')],
  ['a line break in the host', (req) => (req.headers.host = 'a\r\nx-admin: 1')],
  ['a colon in a name', (req) => (req.headers['x-admin: 1'] = 'a')],
  ['an empty name', (req) => (req.headers[''] = 'a')],
  ['an object as a value', (req) => (req.headers['x-a'] = { id: 1 })],
  ['a space in the method', (req) => (req.method = 'GET /admin')],
])('answers 500 and sends nothing when middleware has put %s', async (_name, change) => {
  const { url, target, proxy } = await behind(change);
  expect((await send(url)).json().error).toBe('internal_error');
  expect([target.sockets.size, proxy.status().targets[target.url].failures]).toEqual([0, 0]);
});

it('sends numbers and booleans that middleware has set as text', async () => {
  const { url, target } = await behind((req) => Object.assign(req.headers, { 'x-a': 7, 'x-b': false }));
  await send(url);
  expect(target.seen[0].headers).toMatchObject({ 'x-a': '7', 'x-b': 'false' });
});

it.each([
  ['POST', '0'],
  ['DELETE', undefined],
])('sends a chunked %s that turns out empty with the length %s', async (method, length) => {
  const { port, target } = await behind(() => {});
  await (
    await dial(port, `${head(`${method} /`, 'Transfer-Encoding: chunked')}0\r\n\r\n`)
  ).receives('200 OK');
  const { headers } = target.seen[0];
  expect([headers['content-length'], headers['transfer-encoding']]).toEqual([length, undefined]);
});

it.each([2, 9])('never passes off a stream of 5 bytes as one of the stated %i', async (stated) => {
  const { url, target } = await behind((req) => {
    req.rawHeaders[req.rawHeaders.indexOf('Content-Length') + 1] = String(stated);
  });
  expect((await send(url, { method: 'POST', body: 'hello' })).status).toBe(500);
  await eventually(() => expect(target.sockets.size).toBe(0));
  expect(target.seen).toEqual([]);
});
