// What release f802168 wrote to a real Redis opens whole.
import { readFileSync } from 'node:fs';
import { redisStore, requireServiceToken } from 'breakwater';
import { expect, it, onTestFinished, vi } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { eventually, send, sendMany } from '../support/client.js';
import { startGateway } from '../support/gateway.js';
import { startRedis } from '../support/redis.js';
import { record, startTarget } from '../support/servers.js';
import { statuses } from '../support/targets.js';
import { fixture } from './support.js';
import { gatewayConfig, HOUR, INSTANCE, PAGES, SECRET, signed } from './traffic.mjs';

const { recordedAt, token, registration, keys } = JSON.parse(readFileSync(fixture('redis.json'), 'utf8'));

/** Our clock is put back to the recording. Redis's cannot be, so the times that it wrote are moved forward. */
async function restore() {
  const redis = await startRedis();
  const passed = Date.now() - recordedAt;
  for (const { key, ttl, base64, fields } of keys) {
    for (const [field, text] of Object.entries<string>(fields ?? {}))
      await redis.client.hset(
        key,
        field,
        text.replace(/^\d+/, (expiry) => String(Number(expiry) + passed)),
      );
    if (!fields) {
      const bytes = Buffer.from(base64, 'base64');
      for (let at = 0; key.includes(':v1:limit:') && at < bytes.length; at += 16)
        bytes.writeDoubleBE(bytes.readDoubleBE(at) + passed * 1000, at);
      await redis.client.set(key, bytes);
    }
    await redis.client.pexpire(key, ttl);
  }
  vi.useFakeTimers({ toFake: ['Date'], now: recordedAt + 10_000 });
  onTestFinished(() => void vi.useRealTimers());
  const target = await startTarget((req, res) => res.setHeader('cache-control', 'no-store').end('new'));
  const gateway = await startGateway(gatewayConfig(redis.url, target.url));
  await gateway.registry.getProxy('pages').ready();
  return { ...gateway, redis, target };
}

describeWith('redis-server', "the release's Redis values", () => {
  it('serves each cached reply, to its own variant and user', async () => {
    const { url, target } = await restore();
    // A busy machine can make the store late, which is a miss. The target's reply is not stored.
    for (const [path, asked, status, headers, body] of PAGES) {
      await eventually(async () => {
        const reply = await send(`${url}/pages${path}`, { headers: { host: 'shop.test', ...asked } });
        expect([path, reply.status, reply.body]).toEqual([path, status, Buffer.from(body)]);
        for (const [name, value] of Object.entries(headers))
          expect(reply.headers[name]).toBe([value].flat().join(', '));
        expect(Number(reply.headers.age)).toBeGreaterThanOrEqual(10);
      }, 3000);
    }
    target.seen.length = 0;
    await send(`${url}/pages/bytes`, { method: 'PUT', headers: { host: 'shop.test' } });
    await send(`${url}/pages/bytes`, { headers: { host: 'shop.test' } });
    expect(target.seen.map(({ method }) => method)).toEqual(['PUT', 'GET']);
  });

  it('goes on counting in each window', async () => {
    const { url, redis } = await restore();
    expect(statuses(await sendMany(3, `${url}/few`))).toEqual([200, 200, 429]);
    await send(`${url}/many`);
    const store = redisStore(redis.client);
    const { count, resetMs } = await store.hit('"many":127.0.0.1', HOUR, 1000);
    expect(count).toBe(6);
    expect(resetMs).toBeGreaterThan(HOUR - 60_000);
  });

  it('lists the registered instance, and not the one that left', async () => {
    const { url, registry } = await restore();
    const errors = record(registry, 'store-error');
    const { name, ...instance } = INSTANCE;
    await eventually(async () => {
      const { text } = await send(`${url}/_registry/list`, signed('/list'));
      expect(JSON.parse(text)).toEqual({
        services: { [name]: [{ ...instance, lastSeen: expect.any(Number) }] },
      });
    });
    expect(errors).toEqual([]);
  });

  it('refuses a used signature and a used token, which is good in an empty store', async () => {
    const { url, redis } = await restore();
    const use = async () => {
      const guard = requireServiceToken({ secret: SECRET, store: redisStore(redis.client) });
      onTestFinished(() => guard.close());
      return guard.verify(token);
    };
    const { status, text } = await send(`${url}/_registry/register`, registration);
    expect([status, text]).toEqual([401, expect.stringContaining('used before')]);
    await expect(use()).rejects.toMatchObject({ status: 401 });
    await redis.client.flushall();
    expect(await use()).toMatchObject({ aud: 'signed' });
  });
});
