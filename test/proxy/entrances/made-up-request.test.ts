import { IncomingMessage, ServerResponse } from 'node:http';
import { PassThrough } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { eventually } from '../../support/client.js';
import { makeProxy, startTarget } from '../../support/servers.js';

/** As adapters for serverless platforms build it: complete at once, with a body that the first read produces. */
function madeUp(headers, body, produce) {
  const req = new IncomingMessage(new PassThrough());
  req._read = () => {
    req._read = () => {};
    produce(() => {
      req.push(body);
      req.push(null);
    });
  };
  return Object.assign(req, { method: 'POST', url: '/', httpVersion: '1.1', complete: true, headers });
}

describe.each(['native', 'http-proxy'])('a request that code has made up, over %s', (transport) => {
  const framings = [{ 'content-length': 5 }, { 'transfer-encoding': 'chunked' }];
  const producers = { 'at once': (push) => push(), later: (push) => setTimeout(push, 20) };
  it.each(framings.flatMap((framing) => Object.keys(producers).map((when) => [framing, when])))(
    'keeps its body with %j, produced %s',
    async (framing, when) => {
      const target = await startTarget();
      const req = madeUp({ host: 'a', ...framing }, 'hello', producers[when]);
      makeProxy({ targets: [target.url], transport })(req, new ServerResponse(req));
      await eventually(() => expect(target.seen).toHaveLength(1));
      expect(String(target.seen[0].body)).toBe('hello');
    },
  );
});

it('ends a response that knows only the method of its request', async () => {
  const target = await startTarget();
  const req = madeUp({ host: 'a', 'content-length': 5 }, 'hello', (push) => push());
  const res = new ServerResponse({ method: 'POST' });
  const written = new PassThrough();
  res.assignSocket(written);
  makeProxy({ targets: [target.url] })(req, res);
  await eventually(() => expect(res.writableFinished).toBe(true));
  expect(String(written.read())).toMatch(/^HTTP\/1.1 200 .*\r\n\r\nok$/s);
});
