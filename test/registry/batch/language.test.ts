import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { gate } from '../../support/servers.js';
import { echo, get, startBatch } from './support.js';

const batch = { processResponse: 'body' };
const ref = ($ref) => ({ $ref });
const map = (data, $func, $args = ['item']) => ({ '$$array.map': { data, iterator: { $func, $args } } });

describe('order', () => {
  it('runs an object in parallel', async () => {
    const both = gate();
    const { value, target } = await startBatch({
      batch,
      answer(req, res) {
        if (target.seen.length === 2) both.open();
        both.then(() => res.end(req.url));
      },
    });
    expect(await value({ a: get('/a'), b: get('/b') })).toEqual({ a: '/a', b: '/b' });
  });

  it('runs an array in order, also when a reference wants a later item', async () => {
    const log = [];
    const { value } = await startBatch({
      batch,
      answer(req, res) {
        log.push(`start ${req.url}`);
        setTimeout(() => res.end(req.url, () => log.push(`end ${req.url}`)), 10);
      },
    });
    expect(await value({ last: ref('/list/1'), list: [get('/a'), get('/b')] })).toEqual({
      last: '/b',
      list: ['/a', '/b'],
    });
    expect(log).toEqual(['start /a', 'end /a', 'start /b', 'end /b']);
  });
});

describe('instructions', () => {
  it.each([
    [null, null],
    [{ a: [1, { b: 'c' }] }, { a: [1, { b: 'c' }] }],
    [{ $data: '/a~1b/1' }, 2],
    [{ $data: { $data: '/pointer' } }, 'Ab'],
    [{ $quote: { $delay: get('/') } }, { $delay: get('/') }],
    [{ $if: true, $then: 1, $else: get('/') }, 1],
    [{ $if: false, $then: get('/') }, null],
    [
      { a: { x: 1, y: ref('/b') }, b: ref('1/a/x') },
      { a: { x: 1, y: 1 }, b: 1 },
    ],
    [{ $if: true, $then: [5, ref('1/0'), ref('/$then/1')] }, [5, 5, 5]],
    [
      {
        '$==': [
          { a: [1], b: 2 },
          { b: 2, a: [1] },
        ],
      },
      true,
    ],
    [{ '$==': [1, '1'] }, false],
    [{ '$!=': [1, 1, 2] }, true],
    [
      [{ '$>': [3, 2, 1] }, { '$>': [2, 2] }, { '$>=': [2, 2] }],
      [true, false, true],
    ],
    [
      [{ '$<': [1, 3, 2] }, { '$<': [1, 2] }, { '$<=': [2, 2] }],
      [false, true, true],
    ],
    [{ $exec: 'calc', $method: { '$$str.lower': 'EQUAL' }, $args: [0, 0] }, true],
    [{ '$$str.concat': ['/', { $data: '/text' }, 7] }, '/Ab7'],
    [
      [{ '$$str.slice': ['abcd', 1, -1] }, { '$$str.slice': ['abcd', -1] }],
      ['bc', 'd'],
    ],
    [{ '$$str.upper': { $data: '/text' } }, 'AB'],
    [map([], get('/')), []],
    [
      map(['a', 'b'], { $data: '' }, ['x', 'i']),
      [
        { x: 'a', i: 0 },
        { x: 'b', i: 1 },
      ],
    ],
    [
      map([1, 2], [{ $data: '/item' }, ref('1/0'), { $data: '/text' }]),
      [
        [1, 1, 'Ab'],
        [2, 2, 'Ab'],
      ],
    ],
    [
      {
        n: { $data: '/text' },
        m: map([1], map([2], [{ $data: '/item' }, { $data: '/j' }, ref('/n')], ['j'])),
      },
      { n: 'Ab', m: [[[1, 2, 'Ab']]] },
    ],
  ])('evaluates %j', async (script, expected) => {
    const { value, target } = await startBatch();
    expect(await value(script, { 'a/b': [1, 2], pointer: '/text', text: 'Ab' })).toEqual(expected);
    expect(target.seen).toEqual([]);
  });

  it('feeds one call into others, and makes each once', async () => {
    const { value, target } = await startBatch({ batch });
    const path = { '$$str.concat': ['/', ref('/user/id'), '/', { $data: '/item' }] };
    const result = await value(
      {
        orders: map(['a', 'b'], get(path)),
        user: { $exec: { $data: '/service' }, $method: 'get', $args: { path: '/me' } },
      },
      { service: 'users' },
    );
    expect(result.orders.map(({ url }) => url)).toEqual(['/7/a', '/7/b']);
    expect(target.seen).toHaveLength(3);
  });

  it('finds text as indexOf does', async () => {
    const { value } = await startBatch();
    const text = (maxLength) => fc.string({ unit: fc.constantFrom('a', 'b'), maxLength, size: 'max' });
    const pairs = fc.sample(fc.tuple(text(30), text(6)), { seed: 7, numRuns: 500 });
    const expected = pairs.map(([whole, part]) => whole.indexOf(part));
    expect(await value(pairs.map((pair) => ({ '$$str.pos': pair })))).toEqual(expected);
  });

  it('keeps the digits of long numbers', async () => {
    const { post } = await startBatch({
      batch,
      answer: (_req, res, { body }) => res.setHeader('content-type', 'application/json').end(body),
    });
    const call = '{"$$users.put":{"path":"/","body":[9007199254740993]}}';
    const res = await post(`{"script":[${call},{"$$str.concat":[{"$ref":"/0/0"}]}]}`);
    expect(res.text).toBe('[[9007199254740993],"9007199254740993"]');
  });
});

describe('refusals', () => {
  it.each([
    [{ $wait: 5, $delay: 1 }, '$delay'],
    [{ $call: 'f' }, '$call'],
    [{ '$#f': [] }, '$#f'],
    [{ '$+': [1, 2] }, '$+'],
    [{ $func: 1 }, '$func'],
    [{ '$$array.filter': {} }, 'array.filter'],
    [{ '$$str.constructor': [] }, 'str.constructor'],
    [{ '$$secret.get': { path: '/' } }, 'secret.get'],
    [{ '$$users.fetch': { path: '/' } }, 'users.fetch'],
    [{ '$$users.trace': { path: '/' } }, 'trace'],
    [{ $$users: { path: '/' } }, 'needs a method'],
    [{ $if: false, $then: { $nope: 1 } }, '$nope'],
    [{ $if: true }, '$then'],
    [{ $data: '/a', other: 1 }, 'other'],
    [{ $data: 'a' }, 'JSON pointer'],
    [{ $data: '/a'.repeat(600) }, '1024'],
    [{ ...get('/'), other: 1 }, 'only key'],
    [get('http://127.0.0.1/'), 'starts with'],
    [get('/', { query: 'a' }), 'query'],
    [get('/', { method: 'put' }), 'two methods'],
    [get('/', { headers: { a: 'b\r\nc: d' } }), 'does not allow'],
    [get('/', { headers: { 'content-type': 'application/json' }, body: '{' }), 'content type'],
    [get(`/${'a'.repeat(17_000)}`), 'path and headers'],
    [ref({ $data: '/a' }), '$ref'],
    [ref('9/a'), 'out of the script'],
    [ref('/nothing'), 'nothing'],
    [ref('0'), 'Cyclic'],
    [ref(''), 'Cyclic'],
    [{ a: ref('1/b'), b: ref('1/a') }, 'Cyclic'],
    [[ref('1/1'), 5], 'Cyclic'],
    [{ a: [ref('2/b/1'), 1], b: [ref('2/a/1'), 2] }, 'Cyclic'],
    [{ a: get(ref('/1/a/body')) }, 'Cyclic'],
    [map([1], ref('/1')), 'Cyclic'],
  ])('refuses %j before any call', async (script, named) => {
    const { run, target } = await startBatch();
    const res = await run([get('/first'), script]);
    expect([res.status, res.json().error]).toEqual([400, 'bad_request']);
    expect(res.json().message).toContain(named);
    expect(target.seen).toEqual([]);
  });

  it.each([
    [{ $if: 1, $then: 2 }, 'true or false'],
    [{ '$>': ['b', 'a'] }, 'numbers'],
    [{ '$$str.concat': [null] }, 'str.concat'],
    [{ $exec: { $data: '/name' }, $method: 'get', $args: { path: '/' } }, 'secret.get'],
    [{ a: { $if: false, $then: get('/') }, b: ref('/a/$then') }, '$then'],
    [{ '$$str.upper': { iterator: { $func: 1 } } }, '$func'],
    [map('text', 1), 'array.map'],
  ])('stops at %j', async (script, named) => {
    const { run, target } = await startBatch();
    const res = await run(script, { name: 'secret' });
    expect([res.status, res.json().message, target.seen]).toEqual([400, expect.stringContaining(named), []]);
  });

  it('never reaches a prototype', async () => {
    const { run, post, target } = await startBatch({ answer: echo });
    for (const step of ['__proto__', 'constructor', 'toString', 'list/length', 'text/length', 'text/0']) {
      expect((await run({ $data: `/${step}` }, { list: [], text: 'a' })).status).toBe(400);
      expect((await run({ a: { $data: '' }, b: ref(`/a/${step}`) }, { list: [], text: 'a' })).status).toBe(
        400,
      );
    }
    const res = await post('{"script":{"__proto__":{"x":{"$data":"/__proto__"}}},"data":{"__proto__":1}}');
    expect(res.text).toBe('{"__proto__":{"x":1}}');
    await post('{"script":{"$$users.get":{"path":"/","headers":{"__PROTO__":"a","constructor":"b"}}}}');
    expect(target.seen).toHaveLength(1);
    expect(Object.prototype).not.toHaveProperty('x');
  });

  it('answers any script with its result or a 400, and never waits for itself', async () => {
    const { run } = await startBatch({ batch: { timeout: 5000 } });
    const steps = fc.array(fc.constantFrom('/a', '/b', '/0', '/1', '/$then', '/$args', '/data'), {
      maxLength: 2,
    });
    const pointer = fc.tuple(fc.constantFrom('', '1', '2', '3'), steps).map((parts) => parts.flat().join(''));
    const { script } = fc.letrec((tie) => ({
      script: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(fc.constant(1), fc.constant([1, 2]), pointer.map(ref)),
        fc.tuple(tie('script'), tie('script')),
        fc.record({ a: tie('script'), b: tie('script') }, { noNullPrototype: true }),
        fc.record({ $if: fc.boolean(), $then: tie('script') }),
        tie('script').map((body) => map([1, 2], body)),
      ),
    }));
    const statuses = new Set();
    for (const each of fc.sample(fc.record({ a: script, b: script }), { seed: 7, numRuns: 250 }))
      statuses.add((await run(each)).status);
    expect(statuses).toEqual(new Set([200, 400]));
  });
});
