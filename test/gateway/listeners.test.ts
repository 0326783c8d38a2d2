import { once } from 'node:events';
import tls from 'node:tls';
import { createGateway } from 'breakwater';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { certificateFor } from '../support/certificate.js';
import { send } from '../support/client.js';
import { folderWith } from '../support/gateway.js';

function filesFor(name) {
  const folder = folderWith(certificateFor(name));
  return { certFile: `${folder}/cert`, keyFile: `${folder}/key` };
}

async function start(listen) {
  const gateway = createGateway({ listen, admin: false });
  onTestFinished(() => gateway.close({ timeout: 0 }));
  return { ...gateway, ...(await gateway.listen()) };
}

async function nameShown(url, servername) {
  const socket = tls.connect({
    host: '127.0.0.1',
    port: Number(new URL(url).port),
    servername,
    rejectUnauthorized: false,
  });
  await once(socket, 'secureConnect');
  const name = socket.getPeerCertificate().subject.CN;
  socket.destroy();
  return name;
}

it('replaces the keys of TLS session tickets every hour', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const { url } = await start({ port: 0, tls: filesFor('a.test') });
  async function visit(session?) {
    const port = Number(new URL(url).port);
    const socket = tls.connect({
      host: '127.0.0.1',
      port,
      session,
      rejectUnauthorized: false,
      maxVersion: 'TLSv1.2',
    });
    await once(socket, 'secureConnect');
    const result = { ticket: socket.getSession(), resumed: socket.isSessionReused() };
    socket.destroy();
    return result;
  }
  const { ticket } = await visit();
  vi.advanceTimersByTime(59 * 60_000);
  expect((await visit(ticket)).resumed).toBe(true);
  vi.advanceTimersByTime(60_000);
  const renewed = await visit(ticket);
  expect([renewed.resumed, (await visit(renewed.ticket)).resumed]).toEqual([false, true]);
});

describe('a list of listeners', () => {
  it('takes bare ports, serves on each, and closes all', async () => {
    expect((await start(0)).urls).toHaveLength(1);
    const { url, urls, adminUrl, reload, close } = await start([0, { port: 0 }]);
    expect([url, new Set(urls).size, adminUrl]).toEqual([urls[0], 2, undefined]);
    for (const each of urls) expect((await send(each)).status).toBe(404);
    await expect(reload({ listen: 0 })).rejects.toThrow('cannot add or remove a listener');
    await expect(reload({ listen: [0, 1] })).rejects.toThrow('listen[1].port: a reload cannot move');
    await close();
    for (const each of urls) await expect(send(each)).rejects.toThrow('ECONNREFUSED');
  });

  it.each([
    [{ listen: [8080, 8080] }, 'listen[1].port: got 8080'],
    [{ listen: [{ prot: 1 }] }, 'listen[0].prot: unknown option'],
    [{ listen: { redirectToHttps: true } }, 'needs a listener with "tls"'],
    [{ listen: [{ tls: [{ certFile: 'none', keyFile: 'none' }] }] }, 'listen[0].tls[0].certFile'],
    [{ listen: 9090, admin: true }, 'admin.port: got 9090'],
  ])('refuses %j', (config, message) => {
    expect(() => createGateway(config as object)).toThrow(message);
  });
});

describeWith('openssl', 'HTTPS', () => {
  it('chooses a certificate by name, and again after a reload', async () => {
    const files = ['first.test', '*.shop.test', 'pay.shop.test'].map(filesFor);
    const { url, reload } = await start({ port: 0, tls: files });
    const shown = (...names) => Promise.all(names.map((name) => nameShown(url, name)));
    expect(await shown('PAY.shop.test', 'a.shop.test')).toEqual(['pay.shop.test', '*.shop.test']);
    expect(await shown('a.b.shop.test', 'new.test', undefined)).toEqual(Array(3).fill('first.test'));
    await reload({ listen: { port: 0, tls: [files[1], filesFor('new.test')] } });
    expect(await shown('new.test', 'first.test')).toEqual(['new.test', '*.shop.test']);
  });

  it('redirects to the port in use, or to the one that is given', async () => {
    const { urls } = await start([
      { port: 0, redirectToHttps: true },
      { port: 0, tls: filesFor('a.test') },
      { port: 0, redirectToHttps: 443 },
    ]);
    const ask = (url, host) => send(`${url}/x?y=%20`, { method: 'POST', body: 'z', headers: { host } });
    const location = `https://a.test:${new URL(urls[1]).port}/x?y=%20`;
    expect(await ask(urls[0], 'a.test:80')).toMatchObject({ status: 308, headers: { location } });
    expect((await ask(urls[2], '[::1]:80')).headers.location).toBe('https://[::1]/x?y=%20');
    for (const host of ['a.test@b.test', 'a.test/b', 'a b'])
      expect((await ask(urls[0], host)).status).toBe(400);
  });
});

describeWith('openssl', 'unusual server names', () => {
  it('finds the certificate despite a final dot, capitals or an underscore', async () => {
    const { url } = await start({ port: 0, tls: ['a.test', 'x-y.b.test', '*.b.test'].map(filesFor) });
    for (const name of ['x.b.test.', 'X.B.TEST', 'x_y.b.test'])
      expect(await nameShown(url, name)).toBe('*.b.test');
    expect(await nameShown(url, 'x-y.b.test.')).toBe('x-y.b.test');
    expect(await nameShown(url, 'y.x.b.test')).toBe('a.test');
  });
});
