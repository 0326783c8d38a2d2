import { describe, expect, it } from 'vitest';
import { listen, makeProxy, startTarget } from '../../support/servers.js';

const everyByte = (length) => Buffer.from(Array.from({ length }, (_, index) => (index + 128) % 256));
const echo = () => startTarget((_req, res, { body }) => res.end(body));

async function post(url, body) {
  const reply = await fetch(url, { method: 'POST', body });
  return Buffer.from(await reply.arrayBuffer());
}

describe('a body that goes out in one piece with its head', () => {
  it.each([1, 256, 8192, 8193])('keeps each of %i bytes, both ways', async (length) => {
    const target = await echo();
    const { url } = await listen(makeProxy({ targets: [target.url] }));
    expect(await post(url, everyByte(length))).toEqual(everyByte(length));
  });

  it.each(['write', 'end'])('stays a Buffer for middleware that wraps res.%s', async (method) => {
    const proxy = makeProxy({ targets: [(await echo()).url] });
    const seen = [];
    const { url } = await listen((req, res) => {
      const original = res[method];
      res[method] = (chunk, ...rest) => (seen.push(chunk), original.call(res, chunk, ...rest));
      proxy(req, res);
    });
    expect(await post(url, everyByte(256))).toEqual(everyByte(256));
    expect(seen).toEqual(method === 'end' ? [everyByte(256)] : []);
  });
});
