// What every transport promises. The rows are in test/support/transports.ts.
import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { eventually, open, send } from '../../support/client.js';
import { gate, listen, makeProxy, record, startProxy } from '../../support/servers.js';
import { type ContractCase, type TransportRow, transports } from '../../support/transports.js';
import { settled } from '../../support/wire.js';

const failover = { failover: true, loadBalancing: { strategy: (offered) => offered[0] } };
const echo = (req, res) => req.pipe(res);

function contract(row: TransportRow) {
  const when = (name: ContractCase) => it.skipIf(row.except?.[name]);
  const optionsFor = (targets, more = {}) => ({
    targets: targets.map(({ url }) => url),
    ...row.options?.(),
    ...more,
  });
  async function through(handler, more = {}) {
    const target = await row.start(handler);
    return { target, ...(await startProxy(optionsFor([target], more))) };
  }

  when('bytes')('carries the path, headers and a large body both ways', async () => {
    const { url } = await through((req, res) => {
      res.writeHead(201, { 'set-cookie': ['a=1', 'b=2'], 'x-saw': `${req.url} ${req.headers['x-mine']}` });
      req.pipe(res);
    });
    const body = randomBytes(5 << 20);
    const reply = await send(`${url}//a%2Fb?x=1`, { method: 'POST', body, headers: { 'x-mine': 'yes' } });
    expect([reply.status, reply.body.equals(body)]).toEqual([201, true]);
    expect(reply.headers).toMatchObject({ 'set-cookie': ['a=1', 'b=2'], 'x-saw': '//a%2Fb?x=1 yes' });
  });

  when('statuses')('relays statuses, for GET and HEAD', async () => {
    const { url } = await through((req, res) => res.writeHead(Number(req.url.slice(1))).end());
    for (const method of ['GET', 'HEAD'])
      for (const status of [200, 204, 302, 304, 404, 500, 503])
        expect((await send(`${url}/${status}`, { method })).status).toBe(status);
  });

  when('unreachable')('reports an unreachable target as not sent, so a POST fails over', async () => {
    const [dead, live] = [await row.start(echo), await row.start(echo)];
    const alone = await startProxy(optionsFor([dead]));
    const both = await startProxy(optionsFor([dead, live], failover));
    await dead.stop();
    const errors = record(alone.proxy, 'error');
    expect((await send(alone.url)).json().error).toBe(row.unreachable ?? 'upstream_unreachable');
    expect(errors[0][0].cause).toMatchObject({ sent: false });
    expect(await send(both.url, { method: 'POST', body: 'pay' })).toMatchObject({ status: 200, text: 'pay' });
    expect(both.proxy.status().targets[dead.url].failures).toBe(1);
  });

  when('sent once')('never repeats a POST that was sent', async () => {
    const arrivals = [];
    const first = await row.start(() => (arrivals.push('first'), first.stop()));
    const second = await row.start((_req, res) => (arrivals.push('second'), res.end()));
    const { url } = await startProxy(optionsFor([first, second], failover));
    expect([(await send(url, { method: 'POST', body: 'pay' })).status, arrivals]).toEqual([
      row.broken ?? 502,
      ['first'],
    ]);
  });

  when('timeout')('gives 504 for a silent target, blames it and cancels the request', async () => {
    let pending = 0;
    const { url, proxy } = await through((_req, res) => (pending++, res.on('close', () => pending--)), {
      timeout: '300ms',
    });
    const reply = await send(url);
    expect([reply.status, reply.json().error]).toEqual([504, 'timeout']);
    expect(await settled(proxy)).toMatchObject({ failures: 1 });
    await eventually(() => expect(pending).toBe(0));
  });

  when('abort')('cancels the request when the client leaves, and blames no target', async () => {
    const [arrived, cancelled, leave] = [gate(), gate(), new AbortController()];
    const { url, proxy } = await through((_req, res) => (res.on('close', cancelled.open), arrived.open()));
    send(url, { signal: leave.signal }).catch(() => {});
    await arrived;
    leave.abort();
    await cancelled;
    expect(await settled(proxy)).toMatchObject({ failures: 0 });
  });

  when('cut body')('breaks the response off when the target is cut mid-body', async () => {
    const { url, target } = await through((_req, res) => res.write('start'));
    const res = await open(url);
    await target.stop();
    await expect(res.toArray()).rejects.toThrow('aborted');
  });

  when('close')('lets a request finish on close(), and then holds no connection', async () => {
    const held = gate();
    const { url, proxy, target } = await through((req, res) =>
      req.url === '/held' ? (res.write('a'), held.then(() => res.end('b'))) : res.end(),
    );
    const res = await open(`${url}/held`);
    await send(url);
    expect(target.sockets.size).toBeGreaterThan(0);
    const closed = proxy.close();
    held.open();
    expect((await res.toArray()).join('')).toBe('ab');
    await closed;
    // Sooner than the target would close an idle connection itself.
    await eventually(() => expect(target.sockets.size).toBe(0), 2000);
  });

  when('async context')("emits events in their own request's async context", async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const target = await row.start((_req, res) => res.end('ok'));
    const proxy = makeProxy(optionsFor([target]));
    proxy.on('response', () => seen.push(storage.getStore()));
    const { url } = await listen((req, res) => storage.run(req.url, () => proxy(req, res)));
    for (const path of ['/a', '/b', '/c']) await send(url + path);
    await eventually(() => expect(seen).toEqual(['/a', '/b', '/c']));
  });
}

for (const row of transports) {
  if (row.binary) describeWith(row.binary, row.name, () => contract(row));
  else describe(row.name, () => contract(row));
}
