import { createGateway, statusPage } from 'breakwater';
import express from 'express';
import { expect, it, onTestFinished, vi } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { useBrowser } from '../../support/browser.js';
import { eventually, sendMany } from '../../support/client.js';
import { startGateway } from '../../support/gateway.js';
import { listen, makeRegistry, startTarget } from '../../support/servers.js';

vi.setConfig({ testTimeout: 60_000 });

async function startApp() {
  const registry = makeRegistry();
  return {
    registry,
    ...(await listen(express().use('/status', statusPage(registry)).use(registry.middleware()))),
  };
}

const shows = (page, selector, text) =>
  eventually(
    async () => expect((await page.locator(selector).allTextContents()).join('\n')).toMatch(text),
    20_000,
  );

describeWith('chromium', 'the status page in Chromium', () => {
  const openPage = useBrowser();

  it('follows traffic and an outage live, and asks for nothing but its data', async () => {
    const { registry, url } = await startApp();
    const [good, bad] = [await startTarget(), await startTarget()];
    registry.register('users', { targets: [good.url, bad.url], failover: true, circuitBreaker: true });
    registry.register('pages', { targets: [good.url], cache: true });
    const { page, requests, complaints } = await openPage(`${url}/status`);
    await shows(page, '#summary', '2 services up');
    await sendMany(4, `${url}/pages`);
    await shows(page, 'article .cache strong', '75%');

    await bad.stop();
    await sendMany(12, `${url}/users`);
    await shows(page, '#summary', '2 services: 1 degraded');
    await shows(page, `tr:has-text("${bad.url}") .pill`, 'open');
    await shows(page, '#events', new RegExp(`Failed over.*users${bad.url}`));
    await shows(page, `tr:has-text("${bad.url}") .down`, /^down \d+s$/);
    await shows(page, `tr:has-text("${bad.url}") [data-label=Latency]`, /^–$/);
    expect(await page.locator('[data-action]:visible').count()).toBe(0);
    await shows(page, '#events', new RegExp(`Circuit opened.*users${bad.url}`));
    expect(await page.title()).toBe('1 degraded · Breakwater');
    expect(await page.getAttribute('#totals .rate .line', 'd')).toMatch(/^M[\d.,L]+h0$/);
    expect(new Set(requests.map((each) => each.split('?')[0]))).toEqual(
      new Set([`${url}/status`, `${url}/status/live`]),
    );
    expect(complaints).toEqual([]);
  });

  it('keeps names as text', async () => {
    const { registry, url } = await startApp();
    const name = '</script><img src=x onerror="document.title=1"><b>bold';
    const target = `${(await startTarget()).url}/<i>"'&amp;`;
    registry.register(name, { targets: [url] }).setTargets([target]);
    const provider = { discover: () => Promise.reject(new Error('<u>no</u>')) };
    registry.register('lost', { discovery: { provider } });
    const { page, complaints } = await openPage(`${url}/status/`);
    await shows(page, 'h3', name);
    await shows(page, 'tbody code', target);
    await shows(page, '#events', name);
    await shows(page, '.why', '<u>no</u>');
    expect(await page.locator('img, i, u, h3 b').count()).toBe(0);
    expect(complaints).toEqual([]);
  });

  it('fits a phone, also with long names, and follows dark mode', async () => {
    const { registry, url } = await startApp();
    registry.register('x'.repeat(200), { targets: [url] }).setTargets([`${url}/${'y'.repeat(200)}`]);
    const { page } = await openPage(`${url}/status`, { viewport: { width: 320, height: 640 } });
    await shows(page, '#events', 'xxx');
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(320);
    const red = async () =>
      Number(/\d+/.exec(await page.evaluate('getComputedStyle(document.body).backgroundColor')));
    expect(await red()).toBeGreaterThan(200);
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await red()).toBeLessThan(50);
  });

  it('pages and filters hundreds of services', async () => {
    const { registry, url } = await startApp();
    for (let index = 0; index < 500; index++) registry.register(`service-${index}`, { targets: [url] });
    const { page } = await openPage(`${url}/status`);
    await shows(page, '#position', '1 of 25');
    await page.click('#next');
    await shows(page, 'h3', /^service-20\n/);
    await page.fill('#filter', 'service-499');
    await shows(page, 'h3', /^service-499$/);
    await page.fill('#filter', 'nothing');
    await shows(page, '#services', 'No service matches');
  });

  it('says when the gateway is gone, keeps its figures, and comes back by itself', async () => {
    const { registry, url, stop, restart } = await startApp();
    registry.register('users', { targets: [url] });
    const { page } = await openPage(`${url}/status`);
    await shows(page, '#link', 'Live');
    await stop();
    await shows(page, '#problem', /cannot be reached\. These figures are from \d\d:/);
    await shows(page, 'h3', 'users');
    await restart();
    await shows(page, '#link', 'Live');
    expect(await page.isHidden('#problem')).toBe(true);
  });

  it("drains and enables from its buttons, which another site's page cannot do", async () => {
    const target = (await startTarget((_req, res) => res.writeHead(429).end())).url;
    const { url, adminUrl, registry } = await startGateway({
      admin: { port: 0, token: 'sesame', actions: true },
      services: { old: { targets: [target] }, next: { targets: [target] } },
      routes: [{ split: { old: 3, next: 1 } }],
    });
    await sendMany(4, url);
    const { page } = await openPage(adminUrl.replace('//', '//admin:sesame@'));
    page.on('dialog', (dialog) => dialog.accept());
    await shows(page, '#routes', 'old 75%next 25%');
    await shows(page, '.facts', '4xx: 3429: 3');
    await shows(page, '#about', /^v\d.* up \d/);
    await page.click('[data-action=drain][data-service=old]');
    await shows(page, '#outcome', 'no working target');
    await shows(page, '#events', new RegExp(`Drained.*old${target}`));
    await page.click('[data-action=enable]');
    await shows(page, '#summary', '2 services up');

    // The browser still has the login. A text/plain form can spell valid JSON.
    const action = `${adminUrl}/services/old/purge`;
    const form = `<form method=post enctype=text/plain action="${action}"><input name='{"prefix":"/' value='"}'><button>`;
    await page.goto((await listen(express().use((_req, res) => res.send(form)))).url);
    const [response] = await Promise.all([page.waitForResponse(action), page.click('button')]);
    expect(response.status()).toBe(403);
    expect(registry.getProxy('old').status().status).toBe('up');
  });

  it("works behind the admin port's login", async () => {
    const services = { users: { targets: [(await startTarget()).url] } };
    const gateway = createGateway({ listen: { port: 0 }, admin: { port: 0, token: 'sesame' }, services });
    onTestFinished(() => gateway.close({ timeout: 0 }));
    const { adminUrl } = await gateway.listen();
    const { page } = await openPage(adminUrl.replace('//', '//admin:sesame@'));
    await shows(page, 'h3', 'users');
  });
});
