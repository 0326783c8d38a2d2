import fc from 'fast-check';
import { expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { startProxy, startTarget } from '../../support/servers.js';

const bytes = (text) => Buffer.from(text, 'latin1');
const utf8 = (text) => Buffer.from(text);
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');
const xml = (encoding) => `<?xml version="1.0" encoding="${encoding}"?>`;
const HTTP_EQUIV = '<META HTTP-EQUIV="Content-Type" CONTENT="text/html; charset=windows-1251">';

/** The target echoes the body under the type that it came with. */
async function editing(edit) {
  const target = await startTarget((_req, res, { headers, body }) =>
    res.setHeader('content-type', headers['content-type']).end(body),
  );
  const { url } = await startProxy({
    targets: [target.url],
    transform: { response: ({ body }) => ({ body: edit(body) }) },
  });
  return (type, body) => send(url, { method: 'POST', headers: { 'content-type': type }, body });
}

it.each([
  ['text/html', bytes('<meta charset="iso-8859-1">é'), 'é', bytes('ü'), 'ü'],
  ['text/html', bytes('<meta charset=windows-1252>\x80'), '€', bytes('\x93'), '“'],
  ['text/html', bytes(`<!-- <meta charset=utf-8> -->${HTTP_EQUIV}\xe6`), 'ж', bytes('\xff'), 'я'],
  ['text/html', utf8('<meta name=about content="charset=latin1">é'), 'é', utf8('名'), '名'],
  ['application/xml', bytes(`${xml('ISO-8859-15')}\xa4`), '€', bytes('é'), 'é'],
  ['text/css', bytes('@charset "koi8-r";\xd6'), 'ж', bytes('!'), '!'],
  ['text/csv', utf8('\ufeffé'), 'é', utf8('名'), '名'],
  ['text/html; charset=latin1', utf8('\ufeffé'), 'é', utf8('名'), '名'],
  ['text/xml', utf16(`${xml('UTF-16')}é`), 'é', Buffer.from('名', 'utf16le'), '名'],
  ['text/plain', utf16('é').swap16(), 'é', bytes('\0!'), '!'],
  ['text/plain', bytes('café'), 'café', bytes('ü'), 'ü'],
  ['text/plain', Buffer.concat([bytes('\xff'), utf8('é😀')]), 'é😀', utf8('名'), '名'],
])('keeps the encoding of edited %s (%#)', async (type, body, ending, addedBytes, added) => {
  let seen;
  const reply = await (await editing((text) => (seen = text) + added))(type, body);
  expect(seen.slice(-ending.length)).toBe(ending);
  expect([reply.body, reply.headers['content-type']]).toEqual([Buffer.concat([body, addedBytes]), type]);
});

it.each([
  ['text/html', '<meta charset="latin1">é', '<meta charset="utf-8">é名'],
  ['text/html', '<meta charset=Shift_JIS>\x93\xfa\x96\x7b', '<meta charset=utf-8>日本名'],
  ['text/xml; charset=latin1', `${xml('ISO-8859-1')}é`, `${xml('utf-8')}é名`],
  ['text/plain; charset=windows-1252', '\x80', '€名'],
  ['text/plain', 'é', 'é名'],
])('says everywhere that %s has become UTF-8 (%#)', async (type, body, expected) => {
  const reply = await (await editing((text) => `${text}名`))(type, bytes(body));
  expect([reply.text, reply.headers['content-type']]).toEqual([
    expected,
    `${type.split(';')[0]}; charset=utf-8`,
  ]);
});

it('labels a new page that no longer declares the old encoding', async () => {
  const reply = await (await editing(() => 'é'))('text/html', '<meta charset=latin1>');
  expect([reply.text, reply.headers['content-type']]).toEqual(['é', 'text/html; charset=utf-8']);
});

it('keeps the letters of JSON that is in Latin-1 or UTF-16', async () => {
  const through = await editing((list) => [...list, 1]);
  for (const body of [bytes('["é"]'), utf16('["é"]')])
    expect((await through('application/json', body)).text).toBe('["é",1]');
});

it('loses no byte of text that is not valid', async () => {
  const through = await editing((text) => `${text}!`);
  const piece = fc.oneof(
    fc.uint8Array({ maxLength: 4 }),
    fc.string({ unit: 'binary', maxLength: 2 }).map(utf8),
  );
  const type = fc.constantFrom('text/plain', 'text/html; charset=utf-8');
  await fc.assert(
    fc.asyncProperty(type, fc.array(piece), async (type, pieces) => {
      const body = Buffer.concat([bytes(' '), ...pieces]);
      expect((await through(type, body)).body).toEqual(Buffer.concat([body, bytes('!')]));
    }),
    { seed: 1, numRuns: 100 },
  );
});
