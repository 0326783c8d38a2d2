import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { send } from '../../support/client.js';
import { runCommand } from '../../support/command.js';
import { folderWith, startGateway } from '../../support/gateway.js';
import { makeProxy, startTarget } from '../../support/servers.js';
import { api, FORM, JSON_TYPE, taking, validating } from './support.js';

const integer = { type: 'integer', maximum: 100 };
const list = { type: 'array', items: integer };
const point = { type: 'object', required: ['x'], properties: { x: integer, y: integer } };
const withParameter = (parameter) => ({ get: { parameters: [{ name: 'p', required: true, ...parameter }] } });

test.each([
  [
    'query',
    undefined,
    undefined,
    integer,
    '?p=1',
    ['', '?p=101', '?p=1&p=2', '?p=1&%70=2', '?p[]=1', '?p=1&[p]=2', '?p=0x1', '?p=', '?p=1e1', '?p=%ff'],
  ],
  ['query', 'form', true, list, '?p=1&p=2', ['?p=1&p=x', '?p=1,2']],
  ['query', 'form', false, list, '?p=1%2C2', ['?p=1,x', '?p=1&p=2']],
  ['query', 'form', true, point, '?x=1&y=2', ['?y=1', '?x=1&x=2']],
  ['query', 'form', false, point, '?p=x,1,y,2', ['?p=x,1,x,2', '?p=x']],
  ['query', 'pipeDelimited', false, list, '?p=1|2', ['?p=1|x']],
  ['query', 'spaceDelimited', false, list, '?p=1%202', ['?p=1,2']],
  ['query', 'deepObject', true, point, '?p[x]=1&p%5By%5D=2', ['?p[y]=1', '?p[x]=1&p=2']],
  ['path', 'simple', false, list, '/1,2', ['/1,x']],
  ['path', 'simple', true, point, '/x=1,y=2', ['/y=2']],
  ['path', 'label', true, list, '/.1.2', ['/1.2']],
  ['path', 'matrix', true, list, '/;p=1;p=2', ['/;p=1;q=2']],
  ['path', 'matrix', true, point, '/;x=1;y=2', ['/;x=a']],
])('reads a %s parameter in style %s, explode %s (%#)', async (where, style, explode, schema, good, bad) => {
  const template = where === 'path' ? '/a/{p}' : '/a';
  const { get, seen } = await validating({
    openapi: api({ [template]: withParameter({ in: where, style, explode, schema }) }),
  });
  expect(await get(`/a${good}`)).toBe(200);
  for (const rest of bad) expect((await get(`/a${rest}`))[0], rest).toMatch(new RegExp(`^${where}\\.\\[?p`));
  expect(seen.map(({ url }) => url)).toEqual([`/a${good}`]);
});

test('checks headers and cookies', async () => {
  const parameters = [
    { name: 'X-Count', in: 'header', required: true, schema: integer },
    { name: 'page', in: 'cookie', schema: integer },
  ];
  const { get } = await validating({ openapi: api({ '/a': { parameters, get: {} } }) });
  expect(await get('/a', { 'x-count': '1', cookie: 'a=b; page=2' })).toBe(200);
  expect(await get('/a', { 'x-count': ['1', '2'], cookie: 'page=1; page=2' })).toEqual([
    'headers.x-count',
    'cookies.page',
  ]);
});

test('prefers a literal path, and holds an odd spelling to both readings', async () => {
  const { get, post } = await validating({
    openapi: api({
      '/pets/{p}': withParameter({ in: 'path', schema: { type: 'string' } }),
      '/pets/mine': withParameter({ in: 'query', schema: integer }),
    }),
  });
  expect(await get('/pets/rex')).toBe(200);
  for (const name of ['mine', 'mine/', 'MINE', '%6dine', 'mine;x'])
    expect(await get(`/pets/${name}`)).toEqual(['query.p']);
  expect(await get('/pets/mine?a#&p=1')).toEqual(['path']);
  expect(await get('/cats')).toBe(404);
  expect(await post('/pets/rex', {})).toBe(405);
});

test.each([
  ['/v1/pets', []],
  ['/pets', [{ url: 'https://api.example/v1' }]],
  ['/pets', []],
])('goes by the rewritten path and the base path: %s', async (template, servers) => {
  const { get, seen } = await validating(
    { openapi: api({ [template]: { get: {} } }, { servers }) },
    { base: '/v1', pathRewrite: { '^/animals': '/pets' } },
  );
  expect([await get('/animals'), await get('/v1/pets')]).toEqual([200, 404]);
  expect(seen.map(({ url }) => url)).toEqual(['/v1/pets']);
});

test('follows references, nullable, readOnly and the bounds of 3.0', async () => {
  const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
  const schemas = {
    Stored: { type: 'object', required: ['id'], properties: { id: { type: 'integer', readOnly: true } } },
    Pet: {
      allOf: [ref('Stored'), { required: ['id', 'name'] }],
      properties: {
        name: { type: 'string', nullable: true },
        price: { type: 'number', minimum: 0, exclusiveMinimum: true, multipleOf: 0.01 },
        young: { type: 'array', uniqueItems: true, items: ref('Pet') },
      },
    },
  };
  const { post } = await validating({
    openapi: api({ '/a': taking(ref('Pet')) }, { components: { schemas } }),
  });
  expect(await post('/a', { name: null, price: 19.99, young: [{ name: 'a' }] })).toBe(200);
  expect(await post('/a', { name: 'a', price: 0, young: [{}] })).toEqual(['body.price', 'body.young.0.name']);
  expect(await post('/a', { name: 'a', id: 1 })).toEqual(['body.id']);
  expect(await post('/a', '{"name":"a","young":[{"name":"b","price":1},{"price":1,"name":"b"}]}')).toEqual([
    'body.young',
  ]);
  expect(await post('/a', '')).toEqual(['body']);
});

test('takes the keywords of 3.1, and forms', async () => {
  const pair = { type: ['array', 'null'], prefixItems: [{ const: 'a' }], items: false };
  const paths = { '/a': taking(pair), '/form': taking(point, FORM['content-type']) };
  const { post } = await validating({ openapi: api(paths, { openapi: '3.1.0' }) });
  expect([await post('/a', null), await post('/a', ['a']), await post('/a', ['b'])]).toEqual([
    200,
    200,
    ['body.0'],
  ]);
  expect([
    await post('/form', 'x=1', FORM),
    await post('/form', 'x=1&x=2', FORM),
    await post('/form', { x: 1 }),
  ]).toEqual([200, ['body.x'], 415]);
});

test.each([
  [{ swagger: '2.0' }, 'openapi: must be a version'],
  [
    api({ '/a': taking({ properties: { a: { type: 'text' } } }) }),
    'schema.properties.a.type: must be one of',
  ],
  [api({ '/a': taking({ pattern: '(' }) }), 'schema.pattern: must be a regular expression'],
  [api({ '/a': taking({ $ref: '#/nothing' }) }), '#/nothing does not exist'],
  [api({ '/a': taking({ $ref: 'http://127.0.0.1:1/pet.json' }) }), 'never fetched'],
  [api({ '/a': withParameter({ in: 'path' }) }), 'parameters.0.name: is not in the path'],
])('refuses a bad document at start (%#)', (openapi, message) => {
  expect(() => makeProxy({ targets: ['http://127.0.0.1:1'], validate: { openapi } })).toThrow(message);
});

const files = (type) => ({
  'api/main.json': JSON.stringify(api({ '/a': taking({ $ref: 'parts/pet.yaml#/Pet' }) })),
  'api/parts/pet.yaml': `Pet:\n  $ref: '#/Name'\nName:\n  type: ${type}\n`,
});
const config = (url) => ({
  services: { a: { targets: [url], validate: { openapi: 'api/main.json' } } },
  routes: [{ path: '/api', service: 'a' }],
});

test('check names the file and line of a mistake', async () => {
  const folder = folderWith({
    ...files('text'),
    'gateway.json': JSON.stringify(config('http://127.0.0.1:1')),
  });
  const { code, stderr } = await runCommand(['check', join(folder, 'gateway.json')]);
  expect(code).toBe(1);
  expect(stderr).toContain('pet.yaml:4:9, Name.type: must be one of');
});

test('a reload reads the files again', async () => {
  const baseDir = folderWith(files('string'));
  const given = config((await startTarget()).url);
  const { url, reload } = await startGateway(given, { baseDir });
  const status = async () =>
    (await send(`${url}/api/a`, { method: 'POST', headers: JSON_TYPE, body: '1' })).status;
  expect(await status()).toBe(400);
  writeFileSync(join(baseDir, 'api/parts/pet.yaml'), 'Pet: { type: integer }');
  await reload(given);
  expect(await status()).toBe(200);
});

test("a route names a file of its own, or turns the service's off", async () => {
  const validate = { openapi: 'api/main.json' };
  const { url } = await startGateway(
    {
      services: { a: { targets: [(await startTarget()).url], validate: { body: { type: 'object' } } } },
      routes: [
        { path: '/own', service: 'a', validate },
        { path: '/off', service: 'a', validate: false },
        { path: '/inherited', service: 'a' },
      ],
    },
    { baseDir: folderWith(files('string')) },
  );
  const statuses = (body) =>
    Promise.all(
      ['own', 'off', 'inherited'].map(
        async (route) =>
          (await send(`${url}/${route}/a`, { method: 'POST', headers: JSON_TYPE, body })).status,
      ),
    );
  expect(await statuses('"text"')).toEqual([200, 200, 400]);
  expect(await statuses('{}')).toEqual([400, 200, 200]);
});

test('leaves it to the schema whether a required query object may be empty', async () => {
  const listing = (rest) => {
    const schema = { type: 'object', properties: { page: { type: 'integer' } }, ...rest };
    return { get: { parameters: [{ name: 'pageable', in: 'query', required: true, schema }] } };
  };
  const { get } = await validating({
    openapi: api({ '/a': listing({}), '/b': listing({ required: ['page'] }) }),
  });
  expect(await get('/a')).toBe(200);
  expect(await get('/a?page=x')).toEqual(['query.pageable.page']);
  expect(await get('/b')).toEqual(['query.pageable.page']);
});

test('takes null for a nullable enum that does not list it', async () => {
  const state = { type: 'string', enum: ['open'] };
  const properties = { may: { ...state, nullable: true }, must: state };
  const { post } = await validating({ openapi: api({ '/a': taking({ properties }) }) });
  expect(await post('/a', { may: null })).toBe(200);
  expect(await post('/a', { may: 'shut' })).toEqual(['body.may']);
  expect(await post('/a', { must: null })).toContain('body.must');
});
