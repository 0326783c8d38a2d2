// Each test fails if Node changes the undocumented behaviour that one piece relies on.
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { Socket } from 'node:net';
import express from 'express';
import { expect, it, vi } from 'vitest';
import { shareShapes } from '../../../src/core/node-internals/express-shapes.js';
import { madeUpRequest } from '../../../src/core/node-internals/made-up-request.js';
import { clientExpectsBody, replaceClose } from '../../../src/core/node-internals/response.js';
import { closeResponse, reopened, responseOn } from '../../../src/core/node-internals/upgrade.js';
import { listen } from '../../support/servers.js';
import { dial } from '../../support/wire.js';

it.each(['GET', 'HEAD'])('knows whether a %s expects a body after req.method has changed', async (method) => {
  const { url } = await listen((req, res) => {
    req.method = 'PUT';
    res.setHeader('expects', String(clientExpectsBody(res))).end();
  });
  expect((await fetch(url, { method })).headers.get('expects')).toBe(String(method === 'GET'));
});

it('is asked before the server closes a connection', async () => {
  const close = vi.fn((closeAsUsual) => closeAsUsual());
  const { port } = await listen((req, res) => {
    replaceClose(req.socket, close);
    res.end();
  });
  const client = await dial(port, 'GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
  await client.closed;
  expect(close).toHaveBeenCalledOnce();
});

it('makes a request that can be read and destroyed without touching its socket', async () => {
  const socket = new Socket();
  const whole = madeUpRequest('POST', '/', {}, new Blob(['body']).stream(), socket);
  expect([await text(whole), whole.complete]).toEqual(['body', true]);
  await once(madeUpRequest('POST', '/', {}, Buffer.from('unread'), socket).destroy(), 'close');
  expect(socket.destroyed).toBe(false);
});

it("answers on an upgrade's socket, and closes the response without the socket", async () => {
  const { server, port } = await listen(() => {});
  const client = await dial(port, 'GET /a HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n');
  const [offer, socket] = await once(server, 'upgrade');
  const req = reopened(offer);
  expect([offer.complete, req.complete, req.url]).toEqual([true, false, '/a']);
  const res = responseOn(req, socket);
  expect(responseOn(req, socket)).toBeUndefined();
  await once(res.end('hello'), 'finish');
  closeResponse(res, socket);
  await once(res, 'close');
  await client.receives('hello');
  expect([res.destroyed, socket.destroyed]).toEqual([true, false]);
});

it("finds the own properties that it deletes and restores on Express's objects", async () => {
  const app = express().use((req, res) => {
    const own = [Object.hasOwn(req, 'httpVersionMajor'), Object.hasOwn(res, 'sendDate')];
    shareShapes(req, res);
    res.json([...own, req.httpVersionMajor, res.sendDate]);
  });
  expect(await (await fetch((await listen(app)).url)).json()).toEqual([true, true, 1, true]);
});
