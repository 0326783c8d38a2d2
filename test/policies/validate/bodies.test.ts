import { PassThrough } from 'node:stream';
import { gzipSync } from 'node:zlib';
import express from 'express';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { send } from '../../support/client.js';
import { gate, listen, makeProxy, record, startProxy, startTarget } from '../../support/servers.js';
import { api, JSON_TYPE, outcome, taking, validating } from './support.js';

const body = { type: 'object', required: ['n'], properties: { n: { type: 'number' } } };
const CHUNKED = { ...JSON_TYPE, 'transfer-encoding': 'chunked' };
const GZIP = { ...JSON_TYPE, 'content-encoding': 'gzip' };

test("forwards the client's own bytes", async () => {
  const { post, seen } = await validating({ body });
  const text = '{ "n": 12345678901234567890, "é": "a\\\\", "b": "\\":{" }';
  expect([
    await post('/', text),
    await post('/', text, CHUNKED),
    await post('/', gzipSync(text), GZIP),
  ]).toEqual([200, 200, 200]);
  expect(seen.map((request) => request.body)).toEqual([Buffer.from(text), Buffer.from(text), gzipSync(text)]);
});

test('refuses what is too large, too deep or open to two readings', async () => {
  const { post, seen } = await validating({ body, maxBodyBytes: 500, maxDepth: 3 });
  const large = JSON.stringify({ n: 1, pad: 'x'.repeat(500) });
  for (const [text, headers, expected] of [
    ['{"n":"x","\\u006e":1}', JSON_TYPE, ['body']],
    ['{"n":1,"a":[{"b":1,"b":2}]}', JSON_TYPE, ['body']],
    ['{"n":1,"a":[[[]]]}', JSON_TYPE, ['body']],
    ['{"n":1e999}', JSON_TYPE, ['body.n']],
    ['{"n":1', JSON_TYPE, ['body']],
    ['', CHUNKED, ['body']],
    [Buffer.from('{"n":1,"a":"\xff"}', 'latin1'), JSON_TYPE, ['body']],
    ['{"n":1}', { 'content-type': 'application/json; charset=utf-8; charset=utf-7' }, 415],
    ['{"n":1}', { 'content-type': 'text/plain' }, 415],
    ['{"n":1}', { ...JSON_TYPE, 'content-encoding': 'compress' }, 415],
    ['{"n":1}', GZIP, ['body']],
    [gzipSync('{}'), GZIP, ['body.n']],
    [large, JSON_TYPE, 413],
    [large, CHUNKED, 413],
    [gzipSync(large), GZIP, 413],
  ])
    expect(await post('/', text, headers), String(text)).toEqual(expected);
  expect(seen).toEqual([]);
});

test('takes any JSON without a repeated key, and none with one', async () => {
  const { post } = await validating({ body: {} });
  let seed = 7;
  const random = (below) => (seed = (seed * 48271) % 2147483647) % below;
  const text = () => Array.from({ length: random(5) }, () => '\\":{[]},é'[random(9)]).join('');
  const members = (depth) => Array.from({ length: random(4) }, () => value(depth - 1));
  const value = (depth) =>
    depth === 0
      ? text()
      : random(2)
        ? members(depth)
        : Object.fromEntries(members(depth).map((member) => [text(), member]));
  for (let round = 0; round < 40; round++) {
    const [key, member] = [JSON.stringify(text()), JSON.stringify(value(3))];
    expect(await post('/', `{${key}:${member}}`)).toBe(200);
    expect(await post('/', `{${key}:${member},${key}:0}`)).toEqual(['body']);
  }
});

test('caps the number and length of problems', async () => {
  const { post } = await validating({ body: { additionalProperties: false } });
  const paths = await post(
    '/',
    Object.fromEntries(Array.from({ length: 25 }, (_, index) => [index + 'x'.repeat(250), 0])),
  );
  expect(paths.map((path) => path.length)).toEqual(Array(20).fill(200));
});

test('checks a body that a parser has read and middleware has changed', async () => {
  const target = await startTarget();
  const app = express().use(express.json(), (req, _res, next) => {
    if (req.body.spoil) req.body.n = 'x';
    next();
  });
  const { url } = await listen(app.use(makeProxy({ targets: [target.url], validate: { body } })));
  const post = async (text) => outcome(await send(url, { method: 'POST', headers: JSON_TYPE, body: text }));
  expect([await post('{"n":"x","n":1}'), await post('{"n":1,"spoil":true}')]).toEqual([200, ['body.n']]);
  expect(target.seen.map((request) => String(request.body))).toEqual(['{"n":1}']);
});

test('streams an upload, up to its cap', async () => {
  const started = gate();
  const whole = [];
  const target = await listen((req, res) => {
    let size = 0;
    req
      .on('data', (chunk) => started.open((size += chunk.length)))
      .on('end', () => res.end(String(whole.push(size))));
  });
  const validate = { openapi: api({ '/a': taking({}, 'image/*') }), maxUploadBytes: 100 };
  const { url, proxy } = await startProxy({ targets: [target.url], validate });
  const errors = record(proxy, 'error');
  const upload = async (data) =>
    (await send(`${url}/a`, { method: 'POST', headers: { 'content-type': 'image/png' }, body: data })).status;
  const stream = new PassThrough();
  const status = upload(stream);
  stream.write('start');
  await started;
  stream.end('end');
  expect(await status).toBe(200);
  expect([await upload('x'.repeat(101)), await upload(new PassThrough().end('x'.repeat(101)))]).toEqual([
    413, 413,
  ]);
  expect(whole).toEqual([8]);
  expect(errors).toEqual([]);
});

test.each([
  ['JSON Schema', { body, query: body, headers: body }],
  [
    'zod',
    {
      body: z.object({ n: z.number().refine(async () => true) }),
      query: z.object({ n: z.coerce.number() }),
      headers: z.object({ n: z.coerce.number() }),
    },
  ],
])('checks body, query and headers with %s', async (_name, validate) => {
  const { post } = await validating(validate);
  expect(await post('/?n=1', { n: 1 }, { ...JSON_TYPE, n: '1' })).toBe(200);
  expect(await post('/?n=x', { n: '1' })).toEqual(['query.n', 'headers.n', 'body.n']);
  expect(await post('/?n=1&n=2', { n: 1 }, { ...JSON_TYPE, n: '1' })).toEqual(['query.n']);
});

test("checks what a broker's worker would get", async () => {
  const validate = { body: { required: ['id'] } };
  const { url } = await startProxy({
    targets: ['memory://validate'],
    broker: { name: 'pets', reads: ['find'] },
    validate,
  });
  expect(outcome(await send(`${url}/find?name=a`))).toEqual(['query.id']);
  expect(outcome(await send(`${url}/add`, { method: 'POST', headers: JSON_TYPE, body: '{}' }))).toEqual([
    'body.id',
  ]);
  expect((await send(`${url}/find?id=1`)).json().error).toBe('no_worker');
});
