import { writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import express from 'express';
import { describe, expect, it } from 'vitest';
import { tempFolder } from '../../support/binaries.js';
import { send, sendMany, sendRaw } from '../../support/client.js';
import { HOSTS, mountProxy } from '../../support/hosts.js';
import { listen, startProxy, startTarget } from '../../support/servers.js';
import { head, settled, startRawTarget } from '../../support/wire.js';

describe.each(HOSTS)('on $host', ({ create }) => {
  it('relays a file whole, in part, unchanged and for HEAD', async () => {
    const folder = tempFolder();
    writeFileSync(`${folder}/a.txt`, '0123456789');
    const target = await listen(express().use(express.static(folder)));
    const url = `${(await mountProxy(create, { targets: [target.url] })).url}/a.txt`;
    const summary = async (options) => {
      const { status, headers, text } = await send(url, options);
      return [status, headers['content-length'], text];
    };
    const { etag } = (await send(url)).headers;
    expect(await summary({})).toEqual([200, '10', '0123456789']);
    expect(await summary({ headers: { range: 'bytes=2-4' } })).toEqual([206, '3', '234']);
    expect(await summary({ headers: { 'if-none-match': etag } })).toEqual([304, undefined, '']);
    expect(await summary({ method: 'HEAD' })).toEqual([200, '10', '']);
  });

  it('gives an HTTP/1.0 client no chunks', async () => {
    const target = await startTarget((_req, res) => res.write('one', () => res.end('two')));
    const { port, prefix } = await mountProxy(create, { targets: [target.url] });
    const reply = await sendRaw(port, `GET ${prefix}/ HTTP/1.0\r\n\r\n`);
    expect(reply).toMatch(/^HTTP\/1.1 200 OK.*\r\n\r\nonetwo$/s);
    expect(reply).not.toMatch(/transfer-encoding/i);
  });
});

it('leaves a gzip reply as it is', async () => {
  const body = gzipSync('hello');
  const target = await startTarget((_req, res) => res.setHeader('content-encoding', 'gzip').end(body));
  const reply = await send((await startProxy({ targets: [target.url] })).url);
  expect(reply.body).toEqual(body);
  expect(reply.headers).toMatchObject({ 'content-encoding': 'gzip', 'content-length': `${body.length}` });
});

it.each([
  [
    '103 and 102 first',
    '103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok',
    200,
    'ok',
  ],
  ['a 304 that states a length', '304 Not Modified\r\nContent-Length: 10\r\n\r\n', 304, ''],
  ['a 204 with a body', '204 No Content\r\nContent-Length: 2\r\n\r\nok', 204, ''],
  ['a 204 with chunks', '204 No Content\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n', 204, ''],
  ['no framing', '200 OK\r\n\r\nok', 200, 'ok'],
  ['no reason', '200\r\nContent-Length: 2\r\n\r\nok', 200, 'ok'],
  ['a reason that is not ASCII', '200 Tr\xe8s bien\r\nContent-Length: 2\r\n\r\nok', 200, 'ok'],
  ['an unknown status', '999 Denied\r\nContent-Length: 2\r\n\r\nok', 999, 'ok'],
  [
    'trailers',
    '200 OK\r\nTransfer-Encoding: Chunked\r\nTrailer: a\r\n\r\n2;x=1\r\nok\r\n0\r\na: 1\r\n\r\n',
    200,
    'ok',
  ],
  [
    'more bytes than it states',
    '200 OK\r\nContent-Length: 2\r\n\r\nokHTTP/1.1 500 No\r\nContent-Length: 0\r\n\r\n',
    200,
    'ok',
  ],
])('relays a reply with %s', async (_name, text, status, body) => {
  const target = await startRawTarget(`HTTP/1.1 ${text}`);
  const { url, proxy } = await startProxy({ targets: [target.url] });
  for (const reply of await sendMany(2, url)) expect([reply.status, reply.text]).toEqual([status, body]);
  await settled(proxy);
});

it('relays the reason phrase', async () => {
  const target = await startRawTarget('HTTP/1.1 404 No Such User\r\nContent-Length: 0\r\n\r\n');
  const { port } = await startProxy({ targets: [target.url] });
  expect(await sendRaw(port, head('GET /', 'Connection: close'))).toMatch(/^HTTP\/1.1 404 No Such User\r\n/);
});

it.each(['', 'HTTP/1.1 200 OK\r\nContent-'])('gives 502 when the target closes after %j', async (text) => {
  const target = await startRawTarget(text);
  expect((await send((await startProxy({ targets: [target.url] })).url)).json().error).toBe(
    'upstream_broken',
  );
  expect(target.heads).toHaveLength(1);
});

it('opens no circuit on 404s', async () => {
  const target = await startTarget((_req, res) => res.writeHead(404).end());
  const { url, proxy } = await startProxy({ targets: [target.url], circuitBreaker: true });
  expect((await sendMany(8, url)).map(({ status }) => status)).toEqual(Array(8).fill(404));
  expect(await settled(proxy)).toMatchObject({ circuit: 'closed', failures: 0 });
});
