import { expect, it } from 'vitest';
import { filterRequestChunks } from '../../../src/core/node-internals/request-chunks.js';
import { listen } from '../../support/servers.js';
import { dial, head } from '../../support/wire.js';

it('sees every chunk and the end, and keeps refused chunks from the reader', async () => {
  const seen = [];
  const { port } = await listen(async (req, res) => {
    filterRequestChunks(req, (chunk) => (seen.push(chunk && String(chunk)), String(chunk) !== 'b'));
    res.end('read ' + (await req.toArray()).join(''));
  });
  const body = '1\r\na\r\n1\r\nb\r\n1\r\nc\r\n0\r\n\r\n';
  await (await dial(port, head('POST /', 'Transfer-Encoding: chunked') + body)).receives('read ac');
  expect(seen).toEqual(['a', 'b', 'c', null]);
});
