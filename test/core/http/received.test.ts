import { expect, it, vi } from 'vitest';
import { Exchange } from '../../../src/core/http/exchange.js';
import { Received } from '../../../src/core/http/received.js';
import { madeUpRequest } from '../../../src/core/node-internals/made-up-request.js';
import { processScheduler } from '../../../src/core/time/scheduler.js';

function fromData() {
  const head = {
    method: 'GET',
    url: '/a?b',
    headers: { x: '1' },
    rawHeaders: [],
    httpVersion: '1.1',
    socket: null,
  };
  const makeView = vi.fn(() => madeUpRequest(head.method, head.url, head.headers, null));
  return { makeView, exchange: new Exchange(Received.fromData(head, makeView), undefined, processScheduler) };
}

it('makes the Node view once, on first use, and sees what a hook assigns to it', () => {
  const { exchange, makeView } = fromData();
  expect([exchange.path, exchange.query, exchange.received.openBody()]).toEqual(['/a', '?b', null]);
  expect(makeView).not.toHaveBeenCalled();
  exchange.req.headers = { x: '2' };
  expect([exchange.req.url, exchange.received.headers]).toEqual(['/a?b', { x: '2' }]);
  expect(makeView).toHaveBeenCalledOnce();
});

it('forks what is to be sent, and nothing that belongs to the client', () => {
  const { exchange } = fromData();
  const outbound = { path: '/c', rewrittenPath: '/d', host: 'h', timeout: 5000, requestId: 'id' };
  Object.assign(exchange, outbound, { attempts: 2, replyHeaders: { 'set-cookie': 'a=1' } });
  const fork = exchange.fork();
  expect(fork).toMatchObject({ ...outbound, headers: { x: '1' }, attempts: 0, replyHeaders: undefined });
  expect(fork.headers).not.toBe(exchange.headers);
  fork.abandon();
});
