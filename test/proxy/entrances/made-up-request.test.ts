import { IncomingMessage, ServerResponse } from 'node:http';
import { PassThrough } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { eventually } from '../../support/client.js';
import { makeProxy, startTarget } from '../../support/servers.js';

/** As adapters for serverless platforms build it: complete at once, with a body that the first read produces. */
function madeUp(headers, body) {
  const req = new IncomingMessage(new PassThrough());
  req._read = () => {
    req.push(body);
    req.push(null);
  };
  return Object.assign(req, { method: 'POST', url: '/', httpVersion: '1.1', complete: true, headers });
}

describe.each(['native', 'http-proxy'])('a request that code has made up, over %s', (transport) => {
  it.each([{ 'content-length': 5 }, { 'transfer-encoding': 'chunked' }])(
    'keeps its body with %j',
    async (framing) => {
      const target = await startTarget();
      const req = madeUp({ host: 'a', ...framing }, 'hello');
      makeProxy({ targets: [target.url], transport })(req, new ServerResponse(req));
      await eventually(() => expect(target.seen).toHaveLength(1));
      expect(String(target.seen[0].body)).toBe('hello');
    },
  );
});
