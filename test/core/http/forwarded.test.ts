import https from 'node:https';
import { describe, expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { send } from '../../support/client.js';
import { EXPRESSES, mountProxy, step } from '../../support/hosts.js';
import { listen, makeProxy, startTarget } from '../../support/servers.js';
import { recordWarnings } from '../../support/wire.js';

const CLAIMS = {
  'x-forwarded-for': '203.0.113.9',
  'x-forwarded-proto': 'https',
  'x-forwarded-host': 'public.test',
  'x-forwarded-port': '443',
  x_forwarded_for: '203.0.113.9',
  'x-real-ip': '203.0.113.9',
  forwarded: 'for=203.0.113.9',
};
const OWN = { 'x-forwarded-for': '127.0.0.1', 'x-forwarded-proto': 'http', 'x-forwarded-host': 'edge.test' };
const ELEMENT = 'for=127.0.0.1;host="edge.test";proto=http';
const REPLACED = { ...OWN, forwarded: ELEMENT };
const EXTENDED = {
  ...CLAIMS,
  'x-forwarded-for': '203.0.113.9, 127.0.0.1',
  forwarded: `for=203.0.113.9, ${ELEMENT}`,
};

async function claimsSent(options, headers, create = undefined, ...before) {
  const target = await startTarget((_req, res) => res.writeHead(302, { location: `${target.url}/` }).end());
  const { url } = await mountProxy(create, { targets: [target.url], ...options }, ...before);
  expect((await send(url, { headers: { host: 'edge.test', ...headers } })).status).toBe(302);
  return Object.fromEntries(Object.entries(target.seen[0].headers).filter(([name]) => name in CLAIMS));
}

it('tells the target who asked for what', async () => {
  expect(await claimsSent({}, {})).toEqual(OWN);
});

it.each([[undefined], [false], [0], ['10.0.0.0/8'], [() => false]])(
  'replaces claims with trustProxy %s',
  async (trustProxy) => {
    expect(await claimsSent({ trustProxy }, CLAIMS)).toEqual(REPLACED);
  },
);

it.each([
  [true],
  [1],
  ['loopback'],
  ['10.0.0.1, 127.0.0.0/8'],
  [['127.0.0.1']],
  [(address) => address === '127.0.0.1'],
])('extends claims with trustProxy %s', async (trustProxy) =>
  expect(await claimsSent({ trustProxy }, CLAIMS)).toEqual(EXTENDED),
);

const broken = () => {
  throw new Error('broken');
};

it.each([
  ['throws', broken],
  ['is async', async () => false],
  ['rejects', async () => broken()],
])('trusts nobody when the function %s', async (_name, trustProxy) => {
  const warnings = recordWarnings();
  expect(await claimsSent({ trustProxy }, CLAIMS)).toEqual(REPLACED);
  expect(warnings[0].message).toBe('trustProxy threw');
});

it('keeps a claim that the app made', async () => {
  const claim = step((req) => (req.headers['x-forwarded-for'] = '198.51.100.1'));
  expect(await claimsSent({}, CLAIMS, undefined, claim)).toEqual({
    ...REPLACED,
    'x-forwarded-for': '198.51.100.1',
  });
});

describe.each(EXPRESSES)('on $host', ({ express }) => {
  const trusting = (setting) => () => express().set('trust proxy', setting);

  it('follows "trust proxy" unless trustProxy is set', async () => {
    expect(await claimsSent({}, CLAIMS, express)).toEqual(REPLACED);
    expect(await claimsSent({}, CLAIMS, trusting('loopback'))).toEqual(EXTENDED);
    expect(await claimsSent({ trustProxy: false }, CLAIMS, trusting(true))).toEqual(REPLACED);
  });

  it('answers although its function throws', async () => {
    recordWarnings();
    expect(await claimsSent({}, {}, trusting(broken))).toEqual(OWN);
  });
});

describeWith('openssl', 'on an https server', () => {
  it('says that the client used https', async () => {
    const target = await startTarget();
    const { url } = await listen(https.createServer(certificate(), makeProxy({ targets: [target.url] })));
    await send(url, { ca: certificate().cert });
    expect(target.seen[0].headers['x-forwarded-proto']).toBe('https');
  });
});
