import { PassThrough, Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { handleUpgrades } from 'breakwater';
import express from 'express';
import { describe, expect, it } from 'vitest';
import { startBatch } from '../../registry/batch/support.js';
import { eventually, open, send } from '../../support/client.js';
import { listen, makeProxy, record, startProxy, startTarget } from '../../support/servers.js';

const post = (body, headers = {}) => ({ method: 'POST', body, headers });
const chunked = (...sizes) => Readable.from(sizes.map((size) => Buffer.alloc(size)));

describe.each([{}, { transform: { request: () => {} } }])('maxBodyBytes with %o', (others) => {
  const options = { maxBodyBytes: 100, ...others };

  it('passes a body at the limit, and refuses one byte more', async () => {
    const target = await startTarget();
    const { url, proxy, server } = await startProxy({ targets: [target.url], ws: true, ...options });
    handleUpgrades(server, proxy);
    const errors = record(proxy, 'error');
    const statuses = [];
    for (const body of [Buffer.alloc(101), chunked(50, 51), Buffer.alloc(100), chunked(50, 50)])
      statuses.push((await send(url, post(body))).status);
    statuses.push((await send(url, post(chunked(50, 51), { connection: 'upgrade', upgrade: 'tcp' }))).status);
    expect(statuses).toEqual([413, 413, 200, 200, 413]);
    expect(target.seen.map(({ body }) => body.length)).toEqual([100, 100]);
    expect(errors).toEqual([]);
  });

  it.each([false, true])('breaks off a streaming body (target has answered: %s)', async (early) => {
    const events = [];
    const target = await listen((req, res) => {
      if (early) res.write('started');
      req.once('data', () => events.push('data')).on('end', () => events.push('whole'));
      req.socket.on('close', () => events.push('closed'));
    });
    const { url } = await startProxy({ targets: [target.url], ...options });
    const body = new PassThrough();
    const answer = open(url, post(body));
    body.write(Buffer.alloc(60));
    await eventually(() => expect(events).toEqual(['data']));
    if (early) await answer;
    body.write(Buffer.alloc(60));
    if (early) await expect((await answer).toArray()).rejects.toThrow();
    else expect((await answer).statusCode).toBe(413);
    await eventually(() => expect(events).toEqual(['data', 'closed']));
  });

  it('measures a parsed body as it would be sent', async () => {
    const target = await startTarget();
    const { url } = await listen(
      express().use(express.json(), makeProxy({ targets: [target.url], ...options })),
    );
    const headers = { 'content-type': 'application/json', 'content-encoding': 'gzip' };
    const status = async (size) =>
      (await send(url, post(gzipSync(JSON.stringify(['a'.repeat(size)])), headers))).status;
    expect([await status(96), await status(97)]).toEqual([200, 413]);
  });

  it("holds for a batch's calls", async () => {
    const { value } = await startBatch({ service: options });
    const status = async (size) =>
      (await value({ '$$users.post': { path: '/', body: 'a'.repeat(size) } })).statusCode;
    expect([await status(100), await status(101)]).toEqual([200, 413]);
  });
});
