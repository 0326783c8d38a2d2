import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { eventually, send } from '../../support/client.js';
import { EXPRESSES, mountProxy } from '../../support/hosts.js';
import { deadUrl, record, startProxy, startTarget } from '../../support/servers.js';
import { dial, head } from '../../support/wire.js';

const JSON_POST = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"a":1}' };

async function forwarded(request, sent = {}, create = undefined, ...before) {
  const target = await startTarget();
  const { url } = await mountProxy(create, { targets: [target.url], transform: { request } }, ...before);
  expect((await send(`${url}/old?a=1`, sent)).text).toBe('ok');
  return { ...target.seen[0], text: `${target.seen[0].body}` };
}

const changes = () => ({
  url: '/new é?b=2',
  method: 'put',
  headers: { 'X-New': 1 },
  body: { id: 2n ** 64n },
});

it.each([
  ['changes its argument', (req) => void Object.assign(req, changes())],
  ['returns its argument', (req) => Object.assign(req, changes())],
  ['returns the changes later', async () => changes()],
])('sends URL, method, headers and body when the hook %s', async (_name, hook) => {
  const seen = await forwarded(hook, { ...JSON_POST, headers: { 'x-old': '1' } });
  expect(seen).toMatchObject({
    url: '/new%20%C3%A9?b=2',
    method: 'PUT',
    text: '{"id":18446744073709551616}',
  });
  expect(seen.headers).toMatchObject({
    'x-new': '1',
    'content-type': 'application/json',
    'content-length': '27',
  });
  expect(seen.headers['x-old']).toBeUndefined();
});

it.each([
  ['leaves it', () => {}, '{"a":1}'],
  ['spreads the request', (req) => ({ ...req, headers: { ...req.headers, a: 'b' } }), '{"a":1}'],
  ['replaces every header', () => ({ headers: {} }), '{"a":1}'],
  ['states a wrong length', (req) => void (req.headers['content-length'] = '1'), '{"a":1}'],
  ['gives text', () => ({ body: '[1, 2]' }), '[1, 2]'],
  ['gives bytes', () => ({ body: new TextEncoder().encode('abc').subarray(1) }), 'bc'],
  ['gives null', () => ({ body: null }), ''],
  ['reads and replaces it', async (req) => ({ body: `${await req.toArray()} ` }), '{"a":1} '],
])('sends the right body when the hook %s', async (_name, hook, text) => {
  expect((await forwarded(hook, JSON_POST)).text).toBe(text);
});

it('keeps the coding of a body that the hook compressed', async () => {
  const body = gzipSync('hello');
  const seen = await forwarded(
    (req) => ({ body, headers: { ...req.headers, 'content-encoding': 'gzip' } }),
    JSON_POST,
  );
  expect([seen.body, seen.headers['content-encoding']]).toEqual([body, 'gzip']);
});

describe.each(EXPRESSES)('on $host', ({ express }) => {
  const stamp = (req) => void ((req.body ??= {}).user = 7);

  it('sends changes made inside a parsed body', async () => {
    expect((await forwarded(stamp, JSON_POST, express, express.json())).text).toBe('{"a":1,"user":7}');
    expect((await forwarded(stamp, { method: 'POST' }, express, express.json())).text).toBe('{"user":7}');
  });

  it('gives a GET no body through a hook that copies it', async () => {
    const copy = (req) => ({ body: { ...req.body, user: 7 } });
    expect((await forwarded(copy, {}, express, express.json())).text).toBe('');
  });

  it('takes a new URL as relative to the mount', async () => {
    expect((await forwarded((req) => ({ url: `/v2${req.url}` }), {}, express)).url).toBe('/v2/old?a=1');
  });
});

it('runs once, however many attempts there are, and before pathRewrite', async () => {
  const target = await startTarget();
  let runs = 0;
  const transform = { request: () => ({ url: `http://other.test/run/${++runs}` }) };
  const { url } = await startProxy({
    targets: [await deadUrl(), await deadUrl()],
    failover: { enabled: true, failoverTargets: [target.url] },
    transform,
    pathRewrite: { '^/run': '/ran' },
  });
  await send(url);
  expect([runs, target.seen[0].url]).toEqual([1, '/ran/1']);
});

it('leaves no client waiting for the body of a GET that it made a HEAD', async () => {
  const target = await startTarget((_req, res) => res.setHeader('content-length', 2).end('ok'));
  const { url } = await startProxy({
    targets: [target.url],
    transform: { request: (req) => void (req.method = 'HEAD') },
  });
  expect(await send(url)).toMatchObject({ status: 200, text: '' });
});

it('answers when the hook has given up on an upload that is still arriving', async () => {
  const lines = [];
  const accessLog = { enabled: true, logger: { info: (line) => lines.push(line) } };
  const { port } = await startProxy({
    targets: [await deadUrl()],
    transform: { request: giveUpReading },
    accessLog,
  });
  await (await dial(port, `${head('POST /', 'Content-Length: 9')}x`)).receives('body_unavailable');
  await eventually(() => expect(lines).toHaveLength(1));
});

/** Node then takes the socket off the request. */
async function giveUpReading(req) {
  for await (const chunk of req) if (chunk) break;
}

const circular = { self: {} };
circular.self = circular;

it.each([
  ['throws', () => JSON.parse('secret'), 500, 'hook_failed'],
  ['rejects with nothing', () => Promise.reject(), 500, 'hook_failed'],
  ['gives a bad header', () => ({ headers: { a: 'secret\r\nb: c' } }), 500, 'hook_failed'],
  ['gives no headers', () => ({ headers: null, method: null }), 500, 'hook_failed'],
  ['gives a bad method', () => ({ method: 'GET /secret' }), 500, 'hook_failed'],
  ['gives CONNECT', () => ({ method: 'connect' }), 500, 'hook_failed'],
  ['gives a circular body', () => ({ body: circular }), 500, 'hook_failed'],
  [
    'gives a stream as the body',
    (req) => ({ body: new Blob(['x']).stream(), headers: req.headers }),
    500,
    'hook_failed',
  ],
  ['reads the body and keeps nothing', async (req) => void (await req.toArray()), 500, 'body_unavailable'],
  ['gives up reading the body', giveUpReading, 500, 'body_unavailable'],
  ['climbs', () => ({ url: '/../secret' }), 400, 'bad_request'],
  ['never settles', () => new Promise(() => {}), 504, 'timeout'],
])('fails the request when the hook %s', async (_name, request, status, code) => {
  const target = await startTarget();
  const { url, proxy } = await startProxy({
    targets: [target.url],
    transform: { request },
    timeout: code === 'timeout' ? 50 : 10_000,
  });
  const errors = record(proxy, 'error');
  const reply = await send(url, JSON_POST);
  expect([reply.status, reply.json().error, target.seen]).toEqual([status, code, []]);
  expect(reply.text).not.toContain('secret');
  expect(errors.map(([error]) => error.code)).toEqual([code]);
});
