import { expect, test } from 'vitest';
import { sendRaw } from '../../support/client.js';
import { listen, startProxy } from '../../support/servers.js';
import { head } from '../../support/wire.js';
import { api, taking } from './support.js';

test.each(['native', 'http-proxy'])('a capped upload keeps its trailers over %s', async (transport) => {
  const target = await listen((req, res) =>
    req.resume().on('end', () => res.end(JSON.stringify(req.trailers))),
  );
  const validate = { openapi: api({ '/a': taking({}, 'image/*') }), maxUploadBytes: 100 };
  const { port } = await startProxy({ targets: [target.url], transport, validate });
  const start = head('POST /a', 'Content-Type: image/png', 'Transfer-Encoding: chunked', 'Connection: close');
  const reply = await sendRaw(port, `${start}2\r\nok\r\n0\r\nX-Sum: 1\r\nX-Forwarded-For: 1\r\n\r\n`);
  expect(reply).toContain('{"x-sum":"1"}');
});
