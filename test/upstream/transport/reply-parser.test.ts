import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { eventually, send } from '../../support/client.js';
import { record, startProxy } from '../../support/servers.js';
import { settled, startRawTarget } from '../../support/wire.js';

const lines = (...all) => all.join('\r\n');
const OK = 'HTTP/1.1 200 OK';
const CHUNKED = lines(OK, 'Transfer-Encoding: chunked', '', '');

/** What a client makes of an answer: `refused` for an error of any kind, whether a 502 or a cut body. */
async function outcome(url, options?) {
  const reply = await send(url, options).catch(() => undefined);
  if (!reply) return 'refused';
  const body = reply.body.toString('latin1');
  return body.includes('"upstream_broken"')
    ? 'refused'
    : { status: reply.status, mark: reply.headers['x-mark'], body };
}

const bytes = (maxLength) => fc.uint8Array({ maxLength }).map((all) => Buffer.from(all).toString('latin1'));
const piece = fc.oneof(
  bytes(40),
  fc.constantFrom('\r\n', '0\r\n\r\n', lines(OK, 'Content-Length: 0', '', '')),
);

const wellFormed = fc
  .record({
    interim: fc.subarray([
      lines('HTTP/1.1 100 Continue', '', ''),
      lines('HTTP/1.1 103 Early', 'X-Mark: no', '', ''),
    ]),
    status: fc.constantFrom(200, 201, 404),
    reason: fc.constantFrom('', ' ', ' Fine by me'),
    mark: fc.stringMatching(/^[!-~\x80-\xff]([ -~\x80-\xff]{0,20}[!-~\x80-\xff])?$/),
    space: fc.constantFrom('', ' ', ' \t '),
    pieces: fc.array(piece.filter(Boolean), { maxLength: 4 }),
    chunked: fc.boolean(),
    extension: fc.constantFrom('', ';a=b', ';a="b c"'),
    trailer: fc.constantFrom('', 'X-Mark: late\r\n'),
  })
  .map(({ interim, status, reason, mark, space, pieces, chunked, extension, trailer }) => {
    const body = pieces.join('');
    const chunks = pieces.map(
      (each) => `0${each.length.toString(16).toUpperCase()}${extension}\r\n${each}\r\n`,
    );
    const rest = chunked
      ? lines('transfer-encoding: Chunked', '', `${chunks.join('')}0`, trailer, '')
      : lines(`CONTENT-LENGTH:${space}${body.length}`, '', body);
    const text =
      interim.join('') + lines(`HTTP/1.1 ${status}${reason}`, `X-Mark:${space}${mark}${space}`, rest);
    return { text, meaning: { status, mark, body } };
  });

it('reads any well-formed reply, however it is split, and then uses the connection again', async () => {
  let parts;
  let served = 0;
  const target = await startRawTarget(async (socket, number) => {
    served = number;
    for (const part of parts) {
      socket.setNoDelay(true).write(part, 'latin1');
      await turn().then(() => turn());
    }
  });
  const { url } = await startProxy({ targets: [target.url] });
  const property = fc.asyncProperty(
    wellFormed,
    fc.array(fc.nat(), { maxLength: 12 }),
    async (reply, cuts) => {
      const places = [0, ...cuts.map((cut) => cut % reply.text.length).sort((a, b) => a - b)];
      parts = places.map((place, index) => reply.text.slice(place, places[index + 1]));
      expect(await outcome(url)).toEqual(reply.meaning);
    },
  );
  await fc.assert(property, { seed: 8, numRuns: 300 });
  expect(served).toBe(300);
});

/** What we read and Node refuses. Each puts the reply right, and Node must then read it as we did. */
const LENIENCIES = {
  'a head line that ends in a bare line feed (RFC 9112, 2.2)': (text) => {
    const heads =
      /^(?:\r?\n)*(?:HTTP\/1\.[01] 1\d\d[^]*?\n\r?\n(?:\r?\n)*)*[^]*?\n\r?\n/.exec(text)?.[0] ?? '';
    return heads.replace(/\r?\n/g, '\r\n') + text.slice(heads.length);
  },
  'white space after a chunk size (RFC 9112, 7.1.1)': (text) =>
    text.replace(/(\n[\da-f]+)[ \t]+(?=[;\r])/gi, '$1'),
  'any printable text as a chunk extension, which is not relayed': (text) =>
    text.replace(/(\r\n[\da-f]+);[\t -~\x80-\xff]*/gi, '$1'),
  'a tab after a length or a coding (RFC 9110, 5.5)': (text) =>
    text.replace(/(\n(?:content-length|transfer-encoding):[ \t]*\w+)[ \t]+\r/i, '$1\r'),
};

it("never reads a damaged reply otherwise than Node's own client does", async () => {
  let text;
  const target = await startRawTarget((socket) => socket.end(text, 'latin1'));
  const { url } = await startProxy({ targets: [target.url] });
  const inserted = fc.constantFrom(
    '',
    '\r',
    '\n',
    '\r\n',
    ' ',
    '\t',
    '\0',
    ':',
    ',',
    '-',
    '+',
    '0',
    '9',
    'f',
    '\xa0',
  );
  const damage = fc.record({ at: fc.nat(), removed: fc.nat(2), inserted });
  const agreed = { read: 0, refused: 0 };
  const property = fc.asyncProperty(wellFormed, damage, async (reply, { at, removed, inserted }) => {
    at %= reply.text.length;
    text = reply.text.slice(0, at) + inserted + reply.text.slice(at + removed);
    const ours = await outcome(url);
    let nodes = await outcome(target.url);
    if (ours === 'refused' && nodes === 'refused') agreed.refused++;
    if (ours === 'refused') return;
    const damaged = text;
    for (const repair of Object.values(LENIENCIES)) {
      if (nodes !== 'refused' || (text = repair(damaged)) === damaged) continue;
      nodes = await outcome(target.url);
    }
    expect(ours, JSON.stringify(damaged)).toEqual(nodes);
    agreed.read++;
  });
  await fc.assert(property, { seed: 8, numRuns: 400 });
  expect(Math.min(agreed.read, agreed.refused)).toBeGreaterThan(80);
});

describe('a reply that is malformed or could be read in two ways', () => {
  const withHeader = (...headers) => lines(OK, ...headers, '', 'ok');

  it.each([
    ['no status line', 'SSH-2.0-OpenSSH\r\n'],
    ['bytes that are not HTTP, with no end of line', '\0\0\x06\x04'],
    ['a bare 101', lines('HTTP/1.1 101 Switching', '', '')],
    ['a transfer coding besides chunks', withHeader('Transfer-Encoding: gzip, chunked')],
    ['another version', lines('HTTP/2.0 200 OK', '', '')],
    ['a status of four digits', lines('HTTP/1.1 2000 OK', '', '')],
    ['a status below 100', lines('HTTP/1.1 099 OK', '', '')],
    ['over 2,000 headers', withHeader(...Array(2001).fill('A:'))],
    ['a bare carriage return', withHeader('X-A: a\rContent-Length: 1', 'Content-Length: 2')],
    ['a null byte', withHeader('X-A: a\0b', 'Content-Length: 2')],
    ['a folded line', withHeader('X-A: a', ' b: c', 'Content-Length: 2')],
    ['a space before the colon', withHeader('Content-Length : 2')],
    ['a line with no colon', withHeader('secret', 'Content-Length: 2')],
    ['two lengths', withHeader('Content-Length: 2', 'Content-Length: 2')],
    ...['2, 2', '+2', '-2', '0x2', '2e0', '', '9'.repeat(16)].map((length) => [
      `the length "${length}"`,
      withHeader(`Content-Length: ${length}`),
    ]),
    ['a length and chunks', withHeader('Content-Length: 2', 'Transfer-Encoding: chunked')],
    ['chunks twice', withHeader('Transfer-Encoding: chunked', 'Transfer-Encoding: chunked')],
    [
      'a switch that was not asked for',
      lines('HTTP/1.1 101 OK', 'Connection: upgrade', 'Upgrade: x', '', ''),
    ],
    ['a head over 64 KB', `${OK}\r\nX-A: ${'secret'.repeat(11_000)}`],
    ['interim replies without end', lines('HTTP/1.1 102 Processing', '', '').repeat(3000)],
  ])('gives 502 at once for %s, and loses its connection', async (_name, text) => {
    const target = await startRawTarget((socket) => socket.write(text, 'latin1'));
    const { url, proxy } = await startProxy({ targets: [target.url] });
    const errors = record(proxy, 'error');
    expect((await send(url)).json().error).toBe('upstream_broken');
    await settled(proxy);
    expect(errors[0][0].cause).toMatchObject({
      code: 'EPROTO',
      message: expect.not.stringContaining('secret'),
    });
    await eventually(() => expect(target.sockets.size).toBe(0));
  });

  it.each([
    ['a size that is no number', '2\r\nok\r\nxyz\r\n'],
    ['a negative size', '-2\r\nok\r\n0\r\n\r\n'],
    ['a size beyond 48 bits', '10000000000000002\r\nok\r\n0\r\n\r\n'],
    ['more than the size', '2\r\nokay\r\n0\r\n\r\n'],
    ['a line feed in an extension', '2;a\nok\r\n0\r\n\r\n'],
    ['an extension without end', `2;${'a'.repeat(70_000)}`],
    ['extensions that outweigh the data', `${`1;${'a'.repeat(1000)}\r\nx\r\n`.repeat(20)}0\r\n\r\n`],
    ['zeros that outweigh the data', `${`${'0'.repeat(1000)}1\r\nx\r\n`.repeat(20)}0\r\n\r\n`],
    ['a bare line feed after a size', '2\nok\r\n0\r\n\r\n'],
    ['a malformed trailer', `2\r\nok\r\n0\r\n${OK}\r\n\r\n`],
    ['trailers without end', `0\r\n${'A: b\r\n'.repeat(12_000)}`],
  ])('is cut short for %s in its chunks', async (_name, body) => {
    const target = await startRawTarget((socket) => socket.write(CHUNKED + body, 'latin1'));
    const { url } = await startProxy({ targets: [target.url] });
    expect(await outcome(url)).toBe('refused');
    await eventually(() => expect(target.sockets.size).toBe(0));
  });
});

it.each([
  ['a blank line before it', `\r\n${lines(OK, 'Content-Length: 2', '', 'ok')}`],
  ['bare line feeds', 'HTTP/1.1 200 OK\nContent-Length: 2\n\nok'],
  ['spaces after a chunk size', `${CHUNKED}2  \r\nok\r\n0\r\n\r\n`],
  ['HTTP/1.0 and no framing', lines('HTTP/1.0 200 OK', '', 'ok')],
  ['a 100 that was not asked for', lines('HTTP/1.1 100 Continue', '', OK, 'Content-Length: 2', '', 'ok')],
])('relays a reply with %s', async (_name, text) => {
  const { url } = await startProxy({ targets: [(await startRawTarget(text)).url] });
  expect(await outcome(url)).toEqual({ status: 200, body: 'ok' });
});
