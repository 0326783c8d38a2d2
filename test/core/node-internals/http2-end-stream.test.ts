import { once } from 'node:events';
import http2 from 'node:http2';
import { expect, it, onTestFinished } from 'vitest';
import { watchForEndStream } from '../../../src/core/node-internals/http2-end-stream.js';
import { listen } from '../../support/servers.js';

it.each([
  ['END_STREAM', (stream) => stream.end(), true],
  ['a reset with NO_ERROR', (stream) => stream.destroy(), false],
])('recognises a reply that ends by %s', async (_, finish, whole) => {
  const server = http2.createServer();
  const session = http2.connect((await listen(server)).url).on('error', () => {});
  onTestFinished(() => session.destroy());
  const stream = session.request();
  const ended = watchForEndStream(stream);
  const [peer] = await once(server, 'stream');
  peer.respond();
  peer.write('start');
  await once(stream, 'data');
  finish(peer);
  await once(stream, 'end');
  expect(ended()).toBe(whole);
});
