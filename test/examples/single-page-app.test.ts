import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { useBrowser } from '../support/browser.js';
import { certificateFor } from '../support/certificate.js';
import { startCommand } from '../support/command.js';
import { folderWith } from '../support/gateway.js';
import { freePort, startTarget } from '../support/servers.js';

function install() {
  const [app, api] = ['app', 'api'].map((name) => certificateFor(`${name}.shop.localhost`));
  const folder = folderWith({
    'certs/app.crt': app.cert,
    'certs/app.key': app.key,
    'certs/api.crt': api.cert,
    'certs/api.key': api.key,
  });
  cpSync(new URL('../../examples/single-page-app', import.meta.url), folder, {
    recursive: true,
    force: false,
  });
  const script = join(folder, 'public/assets/app-1.js');
  writeFileSync(`${script}.br`, brotliCompressSync(readFileSync(script)));
  return join(folder, 'breakwater.yaml');
}

function shop(req, res) {
  if (req.url === '/session') return res.setHeader('set-cookie', 'session=7; Secure; HttpOnly').end();
  const orders = req.headers.cookie === 'session=7' ? Array(100).fill({ state: 'shipped' }) : [];
  res.setHeader('content-type', 'application/json').end(JSON.stringify(orders));
}

describeWith(['chromium', 'openssl'], 'the single-page app example', () => {
  const visit = useBrowser();

  it(
    'goes from a plain deep link to a call with a cookie on another origin',
    { timeout: 60_000 },
    async () => {
      const api = await startTarget(shop);
      const port = await freePort();
      const { url } = await startCommand(['start', install()], {
        HTTPS_PORT: port,
        HTTP_PORT: 0,
        API_URL: api.url,
      });
      const { page, complaints } = await visit('about:blank', { ignoreHTTPSErrors: true });
      const replies = ['/app-1.js', '/orders'].map((end) =>
        page.waitForResponse((reply) => reply.url().endsWith(end)),
      );

      await page.goto(`${url.replace('127.0.0.1', 'app.shop.localhost')}/orders/7`);
      expect(await page.locator('output:not(:empty)').textContent()).toBe('100 orders');
      expect(page.url()).toBe(`https://app.shop.localhost:${port}/orders/7`);
      const [script, orders] = await Promise.all(replies);
      for (const [reply, name] of [
        [script, 'app'],
        [orders, 'api'],
      ]) {
        expect((await reply.securityDetails()).subjectName).toBe(`${name}.shop.localhost`);
        expect(await reply.headerValue('content-encoding')).toBe('br');
      }
      expect(await orders.headerValue('vary')).toMatch(/^(?=.*Origin)(?=.*Accept-Encoding)/i);
      expect(api.seen.map(({ method, url }) => `${method} ${url}`)).toEqual(['POST /session', 'GET /orders']);
      expect(complaints).toEqual([]);
    },
  );
});
