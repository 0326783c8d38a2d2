import { join } from 'node:path';
import { expect, it } from 'vitest';
import { loadConfig } from '../../../src/cli/config/load.js';
import { folderWith } from '../../support/gateway.js';

const load = (contents, env = {}) => loadConfig(join(folderWith({ 'g.yaml': contents }), 'g.yaml'), env);
const service = (options) =>
  `services:\n  a:\n    targets: [http://a]\n    ${options}\nroutes: [{ service: a }]\n`;
const targets = (value) => `services:\n  a:\n    targets: ${value}\nroutes: [{ service: a }]\n`;
const route = (options) =>
  `services: { a: { targets: [http://a] } }\nroutes:\n  - service: a\n    ${options}\n`;
const LONG = 'a'.repeat(32);

it.each([
  ['10MB', 10_485_760],
  ['64 MiB', 67_108_864],
  ['1.5kb', 1536],
  ['2g', 2_147_483_648],
  ['512 B', 512],
])('reads the size %s', (size, bytes) => {
  const { plan } = load(service(`cache: { enabled: true, maxBytes: ${size} }`));
  expect(plan.services.get('a').cache.maxBytes).toBe(bytes);
});

it.each([
  ['1m30s', 90_000],
  ['5min', 300_000],
  ['1h 5 Minutes', 3_900_000],
  ['250MS', 250],
])('reads the time %s', (time, milliseconds) => {
  expect(load(`shutdown: { timeout: ${time} }`).plan.shutdown.timeout).toBe(milliseconds);
});

it.each([
  [
    service('resilience: Yes\n    ws: off\n    cache: on'),
    service('resilience: true\n    ws: false\n    cache: true'),
  ],
  [service('trustProxy: off'), service('trustProxy: false')],
  [service('loadBalancing: { strategy: Round-Robin }'), service('loadBalancing: { strategy: round-robin }')],
  [
    service('failover: { enabled: true, retryOn: 503 }'),
    service('failover: { enabled: true, retryOn: [503] }'),
  ],
  [targets('localhost:3001'), targets('[http://localhost:3001]')],
  [targets('{ url: "[::1]:3001" }'), targets('[{ url: "http://[::1]:3001" }]')],
  [targets('${TARGETS}'), targets('[http://a:1, http://b]')],
  [targets('http://a,http://b'), targets('[http://a, http://b]')],
  [route('methods: [" GET "]'), route('methods: [GET]')],
  [route('methods: get'), route('methods: [GET]')],
  [route('host: ${HOSTS}'), route('host: [a.test, b.test]')],
  [
    `x-base: &base { timeout: 1s, later: "\${UNSET}" }\nx-t: &t 1s\n${service('timeout: *t')}`,
    service('timeout: 1s'),
  ],
  [
    '// Ours\n{ /* a\n b */ "services": { "a": { "targets": ["http://a"] } }, // c\n"routes": [{ "service": "a", "path": "/x/*" },] }',
    route('path: /x/*'),
  ],
])('reads %j as its clean form', (typed, clean) => {
  const loaded = load(typed, { TARGETS: 'a:1, http://b,', HOSTS: 'a.test,b.test' });
  expect([loaded.errors, loaded.warnings]).toEqual([[], []]);
  // `source` is the file as it was written, which workers are sent.
  expect({ ...loaded.plan, source: undefined }).toEqual({ ...load(clean).plan, source: undefined });
});

it('leaves alone text that its option takes as it is', () => {
  const { plan } = load('registration: { secret: "${S}" }\nroutes: [{ static: { root: ., index: no } }]', {
    S: `${LONG},${LONG}`,
  });
  expect([[plan.registration.secret].flat(), plan.routes[0].static.index]).toEqual([
    [`${LONG},${LONG}`],
    'no',
  ]);
});

it.each([
  [service('timeout: 30'), /:4:5: services.a.timeout: .*milliseconds/],
  [service('health: { enabled: true, interval: 10 }'), /interval: .*milliseconds/],
  [service('rateLimit: { enabled: true, windowMs: 60 }'), /windowMs: .*milliseconds/],
  [route('path: /users/[0-9]+'), /not a regular expression/],
  [service(`auth: { jwt: { secret: “${LONG}” } }`), /typographic quotes/],
  [service(`auth: { apiKeys: "${LONG},b" }`), /one item with a comma/],
  ['services: { a: { targets: [http://a] } }', /routes: there are none/],
])('warns of %j', (contents, message) => {
  expect(load(contents)).toMatchObject({ errors: [], warnings: [expect.stringMatching(message)] });
});

it.each([
  ['TOML', '[listen]\nport = 8080\n', /:1:1: .*TOML/],
  ['TOML with no table', 'version = 1\n', /:1:1: .*TOML/],
  ['no space in a block', service('timeout:5s'), /:4:1: a space must follow/],
  ['no space in the only line', 'shutdown:\n  timeout:5s\n', /a space must follow/],
  ['no space in braces', 'shutdown: { timeout:5s }', /a space must follow/],
  ['a no-break space before a key', 'listen:\n\u00A0\u00A0port: 1\n', /no-break/],
  ['a no-break space after a value', route('path: /a\u00A0'), /no-break/],
  ['typographic quotes', targets('[“http://a”]'), /typographic/],
  ['typographic quotes in JSON', '{ “routes”: [] }', /typographic/],
  ['deep brackets', `routes: ${'['.repeat(50_000)}${']'.repeat(50_000)}`, /nested too deeply/],
  ['a regular expression', route('path: ^/api/.*'), /not a regular expression/],
  ['a decimal comma', 'listen:\n  maxBodyBytes: 1,5MB', /expected a number of bytes, or a size/],
  ['a month', service('timeout: 1M'), /timeout: got "1M"/],
  ['the port of HTTPS', targets('a:443'), /expected an http/],
  ['an empty variable for a list', targets('${EMPTY}'), /got empty text from/],
  ['a bad item in a variable', targets('${BAD}'), /:3:5: .*targets\[1\]: got a value from \$\{BAD\};/],
  ['a header outside "set"', route('requestHeaders: { x-a: b }'), /x-a: unknown option/],
])('names the cause of %s', (_name, contents, message) => {
  expect(load(contents, { EMPTY: '', BAD: 'a:1,hunter2' }).errors).toContainEqual(
    expect.stringMatching(message),
  );
});

it('reports every misspelt service, and guesses only at the first', () => {
  const ids = Array.from({ length: 50 }, (_, index) => index);
  const { errors } = load(
    JSON.stringify({
      services: Object.fromEntries(ids.map((id) => [`service${id}`, { targets: ['http://a'] }])),
      routes: ids.map((id) => ({ path: `/${id}`, service: `servce${id}` })),
    }),
  );
  expect([errors.length, errors.filter((error) => error.includes('did you mean')).length]).toEqual([50, 20]);
});
