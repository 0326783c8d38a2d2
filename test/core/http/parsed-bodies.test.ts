import zlib from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { EXPRESSES, HOSTS, mountProxy, step } from '../../support/hosts.js';
import { record, startTarget } from '../../support/servers.js';

const JSON_TYPE = 'application/json';
const FORM = 'application/x-www-form-urlencoded';
const post = (type, body, headers = {}) => ({
  method: 'POST',
  body,
  headers: { 'content-type': type, ...headers },
});

async function forwarded(create, request, ...before) {
  const target = await startTarget();
  const { url } = await mountProxy(create, { targets: [target.url] }, ...before);
  expect((await send(url, request)).text).toBe('ok');
  return target.seen[0];
}

const consume = (keep) => async (req, _res, next) => {
  const bytes = Buffer.concat(await req.toArray());
  if (keep) req.body = bytes;
  next();
};

describe.each(EXPRESSES)('after the body parsers of $host', ({ express }) => {
  const parsers = () => [
    express.json({ type: ['json', '+json'], strict: false }),
    express.urlencoded({ extended: true }),
    express.text(),
    express.raw(),
  ];

  it.each([
    [JSON_TYPE, '{ "name": "Zoë" }', '{"name":"Zoë"}'],
    [JSON_TYPE, '{}'],
    [JSON_TYPE, '{ }', '{}'],
    [JSON_TYPE, '[]'],
    [JSON_TYPE, 'null'],
    [JSON_TYPE, '0'],
    [JSON_TYPE, '"text"'],
    ['application/merge-patch+json', '{"a":null}'],
    [FORM, 'a=1&a=2&b=%C3%A9+x&c='],
    [FORM, 'user%5Bname%5D=x&tags%5B%5D=one'],
    [FORM, 'ids[]=1&ids[]=2'],
    [FORM, 'ids%5B%5D=1&ids%5B%5D=2&q=a+b'],
    [FORM, 'ids%5B%5D=1&ids%5B%5D=2&q=a%20(b)'],
    [FORM, 'ids[0]=1&ids[1]=2'],
    [FORM, 'ids[]=1&ids[]=2&to=a@b.test'],
    [FORM, 'ids%5B0%5D=1'],
    [FORM, 'user[roles][]=a&user[roles][]=b&items[0][n]=1'],
    [FORM, 'user%5Bname%5D=x&a=1&a=2'],
    ['text/plain', 'héllo'],
    ['application/octet-stream', Buffer.from([0, 255, 128])],
    ['application/xml', '<not-parsed/>'],
  ])('sends %s %s with its length', async (type, body, expected = body) => {
    const seen = await forwarded(express, post(type, body), ...parsers());
    expect(seen.body).toEqual(Buffer.from(expected));
    expect(seen.headers).toMatchObject({ 'content-type': type, 'content-length': `${seen.body.length}` });
  });

  it.each(['GET', 'DELETE', 'POST'])('gives a %s without a body none', async (method) => {
    const seen = await forwarded(express, { method, headers: { 'content-type': JSON_TYPE } }, ...parsers());
    expect(seen.body).toHaveLength(0);
    expect(seen.headers['transfer-encoding']).toBeUndefined();
  });

  it.each(['ids%5B%5D=1&ids%5B%5D=2', 'ids=1&ids=2'])(
    'keeps the list in %s when the form is changed',
    async (form) => {
      for (const extended of [true, false]) {
        const add = step((req) => (req.body.user = 7));
        const seen = await forwarded(express, post(FORM, form), express.urlencoded({ extended }), add);
        expect(`${seen.body}`).toBe(`${form}&user=7`);
      }
      const target = await startTarget();
      const transform = { request: (req) => void req.body.ids.push('3') };
      const { url } = await mountProxy(express, { targets: [target.url], transform }, ...parsers());
      await send(url, post(FORM, form));
      expect(`${target.seen[0].body}`).toBe(`${form}&${form.split('=')[0]}=3`);
    },
  );

  it('corrects the declaration of XML that becomes UTF-8', async () => {
    const xml = (encoding) => `<?xml version="1.0" encoding="${encoding}"?><a>é</a>`;
    const request = post('text/xml; charset=latin1', Buffer.from(xml('ISO-8859-1'), 'latin1'));
    expect(`${(await forwarded(express, request, express.text({ type: '*/*' }))).body}`).toBe(xml('utf-8'));
  });

  describe('with req.rawBody', () => {
    const SIGNED = '{ "id": 12345678901234567890, "a": "\\u00e9", "n": 1.0 }';
    const keeping = (form = (bytes) => bytes) => {
      const verify = (req, _res, bytes) => (req.rawBody = form(bytes));
      return [
        express.json({ verify }),
        express.urlencoded({ extended: true, verify }),
        express.text({ type: 'text/*', verify }),
      ];
    };

    it.each([
      [JSON_TYPE, SIGNED],
      [`${JSON_TYPE}; charset=utf-16le`, Buffer.from(SIGNED, 'utf16le')],
      [FORM, 'a[]=1&b=%7e&a[]=2&c=1&c=2&d[e]=x%20y'],
      ['text/plain; charset=latin1', Buffer.from([0xe9])],
      ['text/xml', Buffer.from('<?xml version="1.0" encoding="latin1"?><é/>', 'latin1')],
    ])('sends the very bytes of unchanged %s', async (type, body) => {
      const seen = await forwarded(express, post(type, body), ...keeping());
      expect([seen.body, seen.headers['content-type']]).toEqual([Buffer.from(body), type]);
    });

    it('takes it as a string too', async () => {
      expect(`${(await forwarded(express, post(JSON_TYPE, SIGNED), ...keeping(String))).body}`).toBe(SIGNED);
    });

    it('labels it with the coding that it has', async () => {
      const zipped = zlib.gzipSync(SIGNED);
      const request = post(JSON_TYPE, zipped, { 'content-encoding': 'gzip' });
      const inflated = await forwarded(express, request, ...keeping());
      expect([`${inflated.body}`, inflated.headers['content-encoding']]).toEqual([SIGNED, undefined]);
      const coded = await forwarded(express, request, ...keeping(() => zipped));
      expect([coded.body, coded.headers['content-encoding']]).toEqual([zipped, 'gzip']);
    });

    it.each([
      [JSON_TYPE, '{ "a": { "admin": true } }', (body) => delete body.a.admin, '{"a":{}}'],
      [FORM, 'a=1&admin=1', (body) => delete body.admin, 'a=1'],
      [FORM, 'a[]=1&a[]=2&b=1&b=2', (body) => body.a.reverse(), 'a%5B%5D=2&a%5B%5D=1&b=1&b=2'],
    ])('encodes changed %s again', async (type, body, change, expected) => {
      const edit = step((req) => change(req.body));
      expect(`${(await forwarded(express, post(type, body), ...keeping(), edit)).body}`).toBe(expected);
    });

    it('sends it when nothing was parsed', async () => {
      const keep = async (req, _res, next) => {
        req.rawBody = Buffer.concat(await req.toArray());
        next();
      };
      expect(`${(await forwarded(express, post(JSON_TYPE, SIGNED), keep)).body}`).toBe(SIGNED);
    });
  });

  it('sends a chunked body with a length', async () => {
    const request = post(JSON_TYPE, '{"a":1}', { 'transfer-encoding': 'chunked' });
    expect((await forwarded(express, request, express.json())).headers['content-length']).toBe('7');
  });

  it('keeps JSON that was read as text', async () => {
    const seen = await forwarded(express, post(JSON_TYPE, '{ "a": 1 }'), express.text({ type: '*/*' }));
    expect(`${seen.body}`).toBe('{ "a": 1 }');
  });

  it('relabels text that was in another charset', async () => {
    const seen = await forwarded(
      express,
      post('text/plain; charset=latin1', Buffer.from([0xe9])),
      express.text(),
    );
    expect([`${seen.body}`, seen.headers['content-type']]).toEqual(['é', 'text/plain; charset=utf-8']);
  });

  it.each([JSON_TYPE, 'application/octet-stream'])('drops the coding of inflated %s', async (type) => {
    const seen = await forwarded(
      express,
      post(type, zlib.gzipSync('[1]'), { 'content-encoding': 'gzip' }),
      ...parsers(),
    );
    expect([`${seen.body}`, seen.headers['content-encoding']]).toEqual(['[1]', undefined]);
  });

  it('sends what middleware made of the body, also if it removed the length', async () => {
    const edit = step((req) => {
      req.body.user = 7;
      delete req.headers['content-length'];
    });
    expect(`${(await forwarded(express, post(JSON_TYPE, '{}'), express.json(), edit)).body}`).toBe(
      '{"user":7}',
    );
  });

  it.each([
    [
      'a multipart parser',
      'multipart/form-data; boundary=x',
      [consume(), step((req) => (req.body = { a: 1 }))],
    ],
    ['middleware that kept nothing', JSON_TYPE, [express.text(), consume()]],
  ])('gives 500 after %s', async (_name, type, before) => {
    const target = await startTarget();
    const { url, proxy } = await mountProxy(express, { targets: [target.url] }, ...before);
    const errors = record(proxy, 'error');
    const reply = await send(url, post(type, '{"amount":5}'));
    expect([reply.status, reply.json().error, target.seen]).toEqual([500, 'body_unavailable', []]);
    expect(errors[0][0].cause.message).toContain('Mount the proxy before');
  });
});

describe.each(HOSTS)('after other middleware on $host', ({ create }) => {
  it.each([{}, { 'transfer-encoding': 'chunked' }])(
    'shares the body with a data listener: %o',
    async (headers) => {
      let counted = 0;
      const counter = step((req) => req.on('data', (chunk) => (counted += chunk.length)));
      const seen = await forwarded(create, post('text/plain', 'hello', headers), counter);
      expect([`${seen.body}`, counted]).toEqual(['hello', 5]);
    },
  );

  it('goes by the length on the wire', async () => {
    for (const change of [(h) => delete h['content-length'], (h) => (h['content-length'] = '2')]) {
      const seen = await forwarded(
        create,
        post('text/plain', 'hello'),
        step((req) => change(req.headers)),
      );
      expect(`${seen.body}`).toBe('hello');
    }
  });

  it('streams the body after a pause and a wait', async () => {
    const wait = (req, _res, next) => req.pause() && setTimeout(next, 10);
    expect((await forwarded(create, post('text/plain', 'x'.repeat(300_000)), wait)).body).toHaveLength(
      300_000,
    );
  });
});

it.each([
  ['gzip', zlib.gzipSync],
  ['deflate', zlib.deflateSync],
  ['br', zlib.brotliCompressSync],
  ['zstd', Buffer.from],
])('keeps the %s coding of bytes that were only collected', async (coding, compress) => {
  const body = compress('hello');
  const seen = await forwarded(
    undefined,
    post('text/plain', body, { 'content-encoding': coding }),
    consume(true),
  );
  expect([seen.body, seen.headers['content-encoding']]).toEqual([body, coding]);
});
