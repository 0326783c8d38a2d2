import { chmodSync, existsSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { announce } from 'breakwater';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { writeDevFile } from '../../../src/registry/registration/dev-file.js';
import { tempFolder } from '../../support/binaries.js';
import { eventually } from '../../support/client.js';
import { announced, SECRET, startRegistrar } from '../../support/registration.js';
import { freePort, gate, startTarget } from '../../support/servers.js';

const instance = { name: 'users', port: 1 };
const listed = ['http://127.0.0.1:1'];

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

describe('announce', () => {
  it('waits for a gateway, joins its successor, and leaves on stop', async () => {
    const port = await freePort();
    const failed = gate();
    const joining = announced({
      ...instance,
      url: `http://127.0.0.1:${port}`,
      secret: SECRET,
      onError: failed.open,
    });
    expect(String(await failed)).toMatch(/ECONNREFUSED/);
    const first = await startRegistrar({ ttl: 900 }, { port });
    const { id, stop } = await joining;
    expect((await first.call('/resolve/users')).json().instance).toMatchObject({ id, pid: process.pid });

    await first.stop();
    const second = await startRegistrar({}, { port });
    await eventually(() => expect(second.targets('users')).toEqual(listed));
    await Promise.all([stop(), stop()]);
    expect(second.targets('users')).toEqual([]);
  });

  it('sends heartbeats at the pace that the gateway asks for', async () => {
    const gateway = await startTarget('{"ok":true,"ttl":60}');
    await announced({ ...instance, url: gateway.url, secret: SECRET, hmac: true });
    await eventually(() => expect(gateway.seen.length).toBeGreaterThan(5));
    expect(new Set(gateway.seen.slice(1).map(({ url }) => url))).toEqual(new Set(['/heartbeat']));
    expect(JSON.stringify(gateway.seen)).not.toContain(SECRET);
  });

  it('leaves only after a registration that is under way', async () => {
    const held = gate();
    const order = [];
    const gateway = await startTarget(async (req, res) => {
      if (req.url === '/heartbeat') res.statusCode = 404;
      if (req.url === '/register' && order.length > 0) await held;
      order.push(req.url);
      res.end('{"ok":true,"ttl":30}');
    });
    const { stop } = await announced({ ...instance, url: gateway.url, secret: SECRET });
    await eventually(() => expect(gateway.seen).toHaveLength(3));
    const stopped = stop();
    setTimeout(held.open, 50);
    await stopped;
    expect(order).toEqual(['/register', '/heartbeat', '/register', '/unregister']);
  });

  it('rejects when waiting cannot help', async () => {
    const { url, registry } = await startRegistrar();
    registry.register('fixed', { targets: listed });
    const page = await startTarget('<html>');
    await expect(announce({ ...instance, url, secret: 'wrong' })).rejects.toThrow(/401/);
    await expect(announce({ name: 'fixed', port: 1, url, secret: SECRET })).rejects.toThrow(/409/);
    await expect(announce({ ...instance, url: `${url}/elsewhere`, secret: SECRET })).rejects.toThrow(/404/);
    await expect(announce({ ...instance, url: page.url, secret: SECRET })).rejects.toThrow(/not the answer/);
    await expect(announce({ ...instance, url })).rejects.toThrow(/secret: missing/);
    await expect(announce({ ...instance, secret: SECRET })).rejects.toThrow(/url: missing/);
  });

  it('warns once while it waits, and gives up on its signal', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const controller = new AbortController();
    const gateway = await startTarget((_req, res) => {
      if (gateway.seen.length < 3) res.writeHead(503).end();
      else controller.abort(new Error('enough'));
    });
    await expect(
      announce({ ...instance, url: gateway.url, secret: SECRET, signal: controller.signal }),
    ).rejects.toThrow('enough');
    expect(warn).toHaveBeenCalledOnce();
  });
});

describe('the development file', () => {
  function devFile() {
    const path = join(tempFolder(), 'new', 'dev.json');
    vi.stubEnv('BREAKWATER_DEV_FILE', path);
    return path;
  }

  it('leads announce to a gateway that starts later, and to the next one', async () => {
    const path = devFile();
    const failed = gate();
    const joining = announced({ ...instance, onError: failed.open });
    expect(String(await failed)).toMatch(/breakwater dev/);
    const first = await startRegistrar({ ttl: 600 });
    const removeFirst = writeDevFile({ url: first.url, secret: SECRET });
    expect(statSync(path).mode & 0o777).toBe(0o600);
    const { stop } = await joining;

    const second = await startRegistrar({ secret: 'another' });
    const removeSecond = writeDevFile({ url: second.url, secret: 'another' });
    removeFirst();
    await eventually(() => expect(second.targets('users')).toEqual(listed));
    await stop();
    removeSecond();
    expect(existsSync(path)).toBe(false);
  });

  it('is refused when it cannot be trusted', async () => {
    const path = devFile();
    const gateway = await startTarget();
    const write = () => writeDevFile({ url: gateway.url, secret: SECRET });
    write();
    chmodSync(path, 0o620);
    await expect(announce(instance)).rejects.toThrow(/other users can write/);
    write();
    vi.spyOn(process, 'getuid').mockReturnValue(statSync(path).uid + 1);
    await expect(announce(instance)).rejects.toThrow(/another user owns/);
    vi.restoreAllMocks();
    writeFileSync(path, '{"version":2}');
    await expect(announce(instance)).rejects.toThrow(/this version/);
    symlinkSync(path, `${path}.link`);
    vi.stubEnv('BREAKWATER_DEV_FILE', `${path}.link`);
    await expect(announce(instance)).rejects.toThrow(/a link/);
    expect(gateway.seen).toEqual([]);
  });
});
