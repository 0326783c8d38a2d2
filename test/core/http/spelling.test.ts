import { expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { startProxy, startTarget } from '../../support/servers.js';
import { startRawTarget } from '../../support/wire.js';

const REPLY = 'HTTP/1.1 200 OK\r\nETag: "1"\r\nX-SOAP-Fault: a\r\nlower: b\r\nContent-Length: 2\r\n\r\nok';

it("keeps the sender's spelling of names both ways, while hooks see lower case", async () => {
  const target = await startRawTarget(REPLY);
  const seen = [];
  const transform = {
    request: (req) => void seen.push(req.headers.soapaction),
    response: (res) => void seen.push(res.headers['x-soap-fault']),
  };
  const { url } = await startProxy({ targets: [target.url], transform });
  const { rawHeaders } = await send(url, { method: 'POST', body: 'x', headers: { SOAPAction: 'go' } });
  expect(target.heads[0]).toMatch(/\r\nSOAPAction: go\r\n[^]*\r\nContent-Length: 1\r\n/);
  expect(rawHeaders).toEqual(expect.arrayContaining(['ETag', 'X-SOAP-Fault', 'lower', 'Content-Length']));
  expect(seen).toEqual(['go', 'a']);
});

it('keeps it in replies from the cache', async () => {
  const { url } = await startProxy({ targets: [(await startRawTarget(REPLY)).url], cache: true });
  await send(url);
  for (const headers of [{}, { 'if-none-match': '"1"' }, { range: 'bytes=0-0' }]) {
    const reply = await send(url, { headers });
    expect([reply.headers['x-cache'], reply.rawHeaders.includes('ETag')]).toEqual(['HIT', true]);
  }
});

it.each(['GET', 'DELETE', 'HEAD'])('keeps a Content-Length of 0 on a %s, and adds none', async (method) => {
  const target = await startTarget();
  const { url } = await startProxy({ targets: [target.url] });
  await send(url, { method, headers: { 'content-length': 0 } });
  await send(url, { method });
  expect(target.seen.map(({ headers }) => headers['content-length'])).toEqual(['0', undefined]);
});
