import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { writeFileSync } from 'node:fs';
import { loadConfig } from '../../../src/cli/config/load.js';
import { folderWith } from '../../support/gateway.js';

function load(contents, env = {}) {
  const file = join(folderWith({ 'g.yaml': contents }), 'g.yaml');
  const { plan, errors, warnings } = loadConfig(file, env);
  const short = (lines) => lines.map((line) => line.replace(file, 'g.yaml'));
  // `source` is the file as it was written, which workers are sent.
  return { plan: plan && { ...plan, source: undefined }, errors: short(errors), warnings: short(warnings) };
}

const YAML = `version: 1
listen:
  port: 8081 # café
  headersTimeout: 5s
services:
  café: { targets: ["http://127.0.0.1:3001"] }
routes:
  - { path: /café, service: café }
`;
const AS_JSON = JSON.stringify(
  {
    listen: { port: 8081, headersTimeout: 5000 },
    services: { café: { targets: ['http://127.0.0.1:3001'] } },
    routes: [{ path: '/café', service: 'café' }],
  },
  null,
  '\t',
);

describe('a config file', () => {
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  it.each(
    Object.entries({
      'UTF-8': (text) => text,
      'a byte-order mark': (text) => `\uFEFF${text}`,
      CRLF: (text) => text.replaceAll('\n', '\r\n'),
      CR: (text) => text.replaceAll('\n', '\r'),
      'UTF-16LE': (text) => utf16(`\uFEFF${text.replaceAll('\n', '\r\n')}`),
      'UTF-16BE': (text) => utf16(`\uFEFF${text}`).swap16(),
      'UTF-16 with no mark': utf16,
    }),
  )('means the same as YAML or JSON when saved with %s', (_name, save) => {
    const { plan } = load(YAML);
    expect(plan).toMatchObject({
      listeners: [{ port: 8081, headersTimeout: 5000 }],
      routes: [{ path: '/café' }],
    });
    expect([load(save(YAML)).plan, load(save(AS_JSON)).plan]).toEqual([plan, plan]);
    expect(load(save(YAML.replace('5s', 'soon'))).errors[0]).toMatch(/^g.yaml:4:3: listen.headersTimeout/);
  });

  it('has every error reported, with its line, path and remedy', () => {
    const { errors } = load(`listen: { port: 70000 }
admin: { host: 0.0.0.0 }
acessLog: true
defaults: { timeout: never }
services:
  users:
    targets: [users;3001]
    failover: { enabled: true, retires: 2 }
  orders: {}
  secure: { targets: ["https://a"], tls: { caFile: gone.pem } }
routes:
  - { path: api, service: user }
  - { path: /a, service: users, static: . }
  - { path: /a/, split: { users: 0 }, mirror: users }
  - { path: /b, static: gone, requestHeaders: { set: { Content-Length: "1" } } }
  - { path: /c }
`);
    const expected = [
      /^g.yaml:1:11: listen.port: got 70000; expected a whole number from 0 to 65535/,
      /^g.yaml:2:1: admin.token: missing/,
      /^g.yaml:3:1: acessLog: .*did you mean "accessLog"/,
      /^g.yaml:4:13: defaults.timeout: got "never"/,
      /^g.yaml:7:15: services.users.targets\[0\]: .*expected an http/,
      /^g.yaml:8:32: services.users.failover.retires: .*did you mean "retries"/,
      /^g.yaml:9:3: services.orders.targets: missing/,
      /^g.yaml:10:44: services.secure.tls.caFile: .*ENOENT/,
      /^g.yaml:12:7: routes\[0\].path: got "api"/,
      /^g.yaml:12:18: routes\[0\].service: .*did you mean "users"/,
      /^g.yaml:13:5: routes\[1\]: has service and static/,
      /^g.yaml:14:5: routes\[2\]: never matches, because routes\[1\]/,
      /^g.yaml:14:18: routes\[2\].split: .*weight above 0/,
      /^g.yaml:14:39: routes\[2\].mirror: .*twice/,
      /^g.yaml:15:17: routes\[3\].static: got "gone"/,
      /^g.yaml:15:56: routes\[3\].requestHeaders.set.Content-Length: /,
      /^g.yaml:16:5: routes\[4\]: has no destination/,
    ];
    expect(errors).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
  });

  it.each([
    ['# nothing\n', /:1:1: the file is empty/],
    ['- a\n', /:1:1: got a list; expected an object/],
    ['version: 2\nlater: true\n', /:1:1: version: got 2; .*newer/],
    ['routes: []\nroutes: []\n', /:2:1: this key appears twice/],
    ['listen:\n\tport: 1\n', /:2:1: .*tabs/],
    ['routes: []\n---\nroutes: []\n', /:2:1: a second document/],
    ['routes:\n  - host: *.example.com\n', /:2:11: .*in quotes/],
    ['```yaml\nlisten:\n  port: 1\n```\n', /:1:1: .*Markdown/],
    ['version:\u00A01\nroutes: []\n', /:1:1: .*not an ordinary space/],
    ['{\n  routes: [\n  // none\n  {}]\n}', /:3:1: comments/],
    ['admin:\n', /:1:1: admin: has no value/],
    ['routes: [{ static: ., responseHeaders: { set: { a: é } } }]', /set.a: .*ASCII/],
    ['redis: !secret url\n', /:1:8: tags/],
    ['services: &s { a: *s }\n', /services.a.a: unknown option/],
    ['services: { __proto__: {} }\n', /__proto__: this name cannot be used/],
    [Buffer.from('routes: []\n# caf\xe9\n', 'latin1'), /:2:1: .*save the file as UTF-8/],
  ])('is refused clearly as %j', (contents, message) => {
    expect(load(contents)).toMatchObject({
      plan: undefined,
      errors: expect.arrayContaining([expect.stringMatching(message)]),
    });
  });

  it('may share blocks by anchors, and keeps the spelling of a number where text is wanted', () => {
    const { plan } = load(`services:
  a: &base { targets: ["http://a"], health: { enabled: true, headers: { x-version: 1.10, x-on: true } } }
  b: { <<: *base, timeout: 1s }
`);
    expect(plan.services.get('b')).toMatchObject({
      health: { headers: { 'x-version': '1.10', 'x-on': 'true' } },
    });
  });

  it('may have numbers in quotes, and is told of names that only look the same', () => {
    expect(load(YAML.replace('8081', '"8081"').replace('n: 1', 'n: "1"')).plan).toEqual(load(YAML).plan);
    expect(load(YAML.replace('service: café', 'service: cafe\u0301')).errors[0]).toContain('accents');
  });

  it('gets a warning for a policy that is set but not enabled', () => {
    expect(load('services:\n  a: { targets: ["http://a"], failover: { retries: 1 } }\n')).toMatchObject({
      errors: [],
      warnings: [
        expect.stringContaining('routes: there are none'),
        expect.stringMatching(/^g.yaml:2:31: services.a.failover: .*enabled: true/),
      ],
    });
  });
});

describe('a variable', () => {
  it('takes the type of its option, in YAML and JSON, quoted or not', () => {
    const env = { PORT: '81', TOKEN: '0012345', ON: 'true', HOST: 'a', EMPTY: '', TIME: '2s' };
    const { plan, errors } = load(
      `# \${IN_A_COMMENT}
listen: { port: \${PORT}, headersTimeout: "\${TIME}", sendTimeout: \${EMPTY:-250} }
admin: { "token": "\${TOKEN}", "port": \${UNSET:-82} }
redis: \${UNSET:-}
services:
  a:
    targets: [http://\${HOST}:\${PORT}, "\${UNSET:-}", \${UNSET:-http://b:1}]
    resilience: \${ON}
    pathRewrite: { "^/(?<x>.)": "/$1$\${x}" }
`,
      env,
    );
    expect(errors).toEqual([]);
    expect(plan).toMatchObject({
      listeners: [{ port: 81, headersTimeout: 2000, sendTimeout: 250 }],
      admin: { token: '0012345', port: 82 },
      redis: undefined,
    });
    expect(plan.services.get('a')).toMatchObject({
      targets: ['http://a:81', 'http://b:1'],
      resilience: true,
      pathRewrite: { '^/(?<x>.)': '/$1${x}' },
    });
  });

  it('stays one value, whatever it holds', () => {
    const file = join(folderWith({}), 'g.yaml');
    writeFileSync(file, 'services:\n  a: { targets: ["http://a"], pathRewrite: { x: ${V} } }\n');
    const pieces = fc.constantFrom(
      '\n',
      ' ',
      '"',
      "'",
      '}',
      ', y: ',
      '#',
      '${V}',
      '*a',
      'admin: {}',
      '$&',
      'null',
      '1',
    );
    const property = fc.property(fc.array(pieces), (parts) => {
      const { plan } = loadConfig(file, { V: parts.join('') });
      expect([plan.admin, plan.services.get('a').pathRewrite]).toEqual([undefined, { x: parts.join('') }]);
    });
    fc.assert(property, { seed: 6, numRuns: 60 });
  });

  it('is named in errors, and never shown', () => {
    const { errors } = load(
      `listen: { port: \${S}, maxHeaderBytes: \${PIN} }
redis: redis://:\${S}@
defaults: { timeout: \${S}, tls: { caFile: \${S} } }
services: { a: { targets: [\${S}], loadBalancing: { strategy: x\${S} } } }
routes:
  - { path: /\${S}, service: \${S}, middleware: [{ plugin: \${S} }] }
  - { static: { root: \${S} }, requestHeaders: { set: { a: \${S} } } }
plugins: [\${S}]
`,
      { S: 'hunter2"; expected\n', PIN: '987' },
    );
    expect(errors).toHaveLength(13);
    for (const error of errors) expect(error).toMatch(/got a value from \$\{(S|PIN)\};/);
    expect(errors.join()).not.toMatch(/hunter2|987/);
  });

  it.each([
    ['redis: ${UNSET}', /^g.yaml:1:1: redis: the environment variable UNSET is not set/],
    ['redis: ${constructor}', /constructor is not set/],
    ['redis: ${A:=b}', /not a valid variable/],
    ['redis: ${A:-${B}}', /not a valid variable/],
    ['redis: ${A', /not closed/],
    ['admin: { token: ${EMPTY} }', /admin.token: got empty text from \$\{EMPTY\}/],
    ['services: { ${EMPTY}: {} }', /only values can/],
  ])('is an error in %s', (contents, message) => {
    expect(load(contents, { EMPTY: '' }).errors).toEqual([expect.stringMatching(message)]);
  });
});
