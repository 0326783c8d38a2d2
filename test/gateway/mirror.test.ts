import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { eventually, send, sendMany } from '../support/client.js';
import { startGateway } from '../support/gateway.js';
import { deadUrl, startTarget } from '../support/servers.js';

async function start(mirror = {}, { answer = undefined, real: ofReal = {}, shadow: ofShadow = {} } = {}) {
  const [real, shadow] = [await startTarget('real'), await startTarget(answer)];
  const gateway = await startGateway({
    services: { real: { targets: [real.url], ...ofReal }, shadow: { targets: [shadow.url], ...ofShadow } },
    routes: [{ path: '/api', service: 'real', mirror: { service: 'shadow', ...mirror } }],
  });
  /** Copies start in order, so once that of a last request has come, no earlier one is still to start. */
  const copied = async (options?) => {
    await send(`${gateway.url}/api/last`, options);
    const { status } = gateway.registry.getProxy('shadow');
    await eventually(() => expect([shadow.seen.at(-1)?.url, status().inFlight]).toEqual(['/last', 0]));
    return shadow.seen.slice(0, -1);
  };
  return { ...gateway, url: `${gateway.url}/api`, real, shadow, copied };
}

describe('a mirror', () => {
  it('gets the same request, with the true client address, and no unsafe method', async () => {
    const { url, copied, real } = await start();
    await send(`${url}/a%2Fb?x=1`, { headers: { 'x-own': '1', 'x-forwarded-for': '192.0.2.1' } });
    await send(`${url}/pay`, { method: 'POST', body: 'once' });
    const id = real.seen[0].headers['x-request-id'];
    expect(await copied()).toMatchObject([
      { url: '/a%2Fb?x=1', headers: { 'x-own': '1', 'x-forwarded-for': '127.0.0.1', 'x-request-id': id } },
    ]);
  });

  it('keeps the prefix for a service with stripPrefix: false', async () => {
    const { url, shadow } = await start({}, { shadow: { stripPrefix: false } });
    await send(`${url}/a?x=1`);
    await eventually(() => expect(shadow.seen).toMatchObject([{ url: '/api/a?x=1' }]));
  });

  it('copies bodies up to its cap, and the real request always has all of its own', async () => {
    const { url, copied, real } = await start({ methods: ['POST', 'GET'], maxBodyBytes: 300_000 });
    const bodies = [10, 300_000, 300_001].map((size) => randomBytes(size));
    for (const body of bodies) {
      await send(url, { method: 'POST', body });
      await send(url, { method: 'POST', body: Readable.from([body.subarray(0, 5), body.subarray(5)]) });
    }
    const which = ({ body }) => bodies.findIndex((sent) => sent.equals(body));
    expect(real.seen.map(which)).toEqual([0, 0, 1, 1, 2, 2]);
    expect((await copied()).map(which).sort()).toEqual([0, 0, 1, 1]);
  });

  it('holds nothing up when it hangs, and stops at its cap', async () => {
    const { url, shadow, registry, close } = await start({ maxInFlight: 3 }, { answer: () => {} });
    expect((await sendMany(8, url)).map(({ text }) => text)).toEqual(Array(8).fill('real'));
    await eventually(() => expect(shadow.seen).toHaveLength(3));
    expect(registry.getProxy('shadow').status().inFlight).toBe(3);
    await close({ timeout: '1h' });
  });

  it('fails nothing when it is down', async () => {
    const { url, registry } = await start({}, { shadow: { targets: [await deadUrl()] } });
    expect((await send(url)).text).toBe('real');
    await eventually(() => expect(registry.getProxy('shadow').status().counters.errors).toBe(1));
  });

  it('gets only its sample', async () => {
    const { url, copied } = await start({ sample: 0.25 });
    const random = vi.spyOn(Math, 'random');
    onTestFinished(() => random.mockRestore());
    for (const value of [0.9, 0.25, 0.2]) {
      random.mockReturnValue(value);
      await send(`${url}/${value}`);
    }
    expect(await copied()).toMatchObject([{ url: '/0.2' }]);
  });

  it('gets nothing that the real service refused', async () => {
    const { url, copied } = await start({}, { real: { auth: { apiKeys: ['key'] } } });
    expect((await send(url)).status).toBe(401);
    expect(await copied({ headers: { 'x-api-key': 'key' } })).toEqual([]);
  });

  it('gets one copy of a request that was retried', async () => {
    const failing = await startTarget((_req, res) => res.writeHead(503).end());
    const { url, copied } = await start({}, { real: { targets: [failing.url], failover: true } });
    await send(url);
    expect(failing.seen.length).toBeGreaterThan(1);
    expect(await copied()).toHaveLength(1);
  });

  it('has its pathRewrite see the whole path', async () => {
    const { url, copied } = await start({}, { shadow: { pathRewrite: { '^/api/old': '/new' } } });
    await send(`${url}/old/1`);
    expect(await copied()).toMatchObject([{ url: '/new/1' }]);
  });
});
