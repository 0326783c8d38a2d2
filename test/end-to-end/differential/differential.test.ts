// The same requests through Breakwater and through nginx, to the same real server.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { open, send } from '../../support/client.js';
import { listen, startProxy } from '../../support/servers.js';
import { startNginx } from '../nginx-server.js';
import { KNOWN } from './known.js';
import { REFUSED, REQUESTS, SITE } from './requests.js';
import { startSite, TARGETS } from './targets.js';

const md5 = (data) => createHash('md5').update(data).digest('hex');

/** It has no `keepalive`: it would take the body that busybox sends to a HEAD for the next reply. */
function nginxBefore(origin) {
  const { host } = new URL(origin);
  return startNginx({
    http: `upstream site { server ${host} max_fails=0; } client_max_body_size 0;`,
    server: `location / {
      proxy_pass http://site; proxy_http_version 1.1; proxy_redirect ${origin}/ /;
      proxy_set_header Connection ""; proxy_set_header Host ${host};
    }`,
  });
}

/** On a network a close takes time to arrive, and a request sent meanwhile is lost. Loopback would hide that. */
async function closingLate(origin) {
  const relay = net.createServer((near) => {
    const far = net.connect(Number(new URL(origin).port), '127.0.0.1');
    near.on('error', () => {}).on('close', () => far.destroy());
    far.on('error', () => {}).on('close', () => setTimeout(() => near.destroy(), 200));
    near.pipe(far).pipe(near, { end: false });
  });
  return (await listen(relay)).url;
}

/** All that the client got and, from an echo, all that the target got: one entry for each fact. */
async function observe(origin, { path, ...request }) {
  const res = await open(origin + path, request);
  const body = Buffer.concat(await res.toArray()).toString('latin1');
  const facts = { status: `${res.statusCode}`, reason: res.statusMessage };
  const add = (side, name, value) => {
    const key = `${side} ${name
      .toLowerCase()
      .replace(/^http_/, '')
      .replaceAll('_', '-')}`;
    facts[key] = [facts[key] ?? [], value.replace(origin, 'http://gateway')].flat().join('\n');
    facts[`spelling of ${key}`] = name;
  };
  for (let at = 0; at < res.rawHeaders.length; at += 2)
    add('reply', res.rawHeaders[at], res.rawHeaders[at + 1]);
  // The clock moves between the two requests.
  facts['reply date'] &&= 'a date';
  if (!res.headers['x-echo']) return { ...facts, body: md5(body) };
  // An echo is as long as the headers that it lists.
  facts['reply content-length'] &&= 'a length';
  for (const [, header, name, value] of body.matchAll(/^(header )?(.+?): (.*)$/gm)) {
    if (header) add('request', name, value);
    else facts[`received ${name}`] = value;
  }
  return facts;
}

const asFacts = (error) => ({ status: error.message });

/** Another status makes the rest moot, as a missing header does its spelling. */
function differences(ours, nginx) {
  const facts = ours.status === nginx.status ? Object.keys({ ...ours, ...nginx }) : ['status'];
  return facts
    .filter(
      (fact) => ours[fact] !== nginx[fact] && (!fact.startsWith('spelling') || (ours[fact] && nginx[fact])),
    )
    .map((fact) => ({ fact, ours: ours[fact], nginx: nginx[fact] }));
}

describeWith(['nginx', 'python3', 'busybox', 'gunicorn'], 'beside nginx', () => {
  it('differs in the listed ways, and in no other', { timeout: 90_000 }, async () => {
    const found = [];
    for (const target of Object.keys(TARGETS)) {
      const site = await startSite(target);
      const [ours, nginx] = [(await startProxy({ targets: [site] })).url, await nginxBefore(site)];
      for (const [name, request] of Object.entries(REQUESTS)) {
        const both = await Promise.all(
          [ours, nginx].map((origin) => observe(origin, request).catch(asFacts)),
        );
        found.push(...differences(...both).map((difference) => ({ target, name, ...difference })));
      }
      for (const refused of REFUSED) {
        // A target that closes on an unread body resets the connection, which may overtake its answer.
        expect.soft(['401', '502'], target).toContain((await observe(ours, refused)).status);
        expect
          .soft(await observe(ours, REQUESTS.GET), target)
          .toMatchObject({ status: '200', 'received target': REQUESTS.GET.path });
      }
    }
    const unlisted = found.filter((difference) => !Object.values(KNOWN).some((covers) => covers(difference)));
    expect(unlisted.map((difference) => JSON.stringify(difference))).toEqual([]);
    expect(Object.keys(KNOWN).filter((title) => !found.some(KNOWN[title]))).toEqual([]);
  });

  it("loses no POST at around gunicorn's keep-alive of 2 s", async () => {
    const site = await closingLate(await startSite('gunicorn gthread'));
    const post = (url, body) => send(`${url}${SITE}/echo`, { method: 'POST', body });
    // gunicorn looks for idle connections up to a second late. Each pause has a proxy, and so a connection, of its own.
    const pauses = Array.from({ length: 30 }, (_, index) => 1800 + index * 50);
    await Promise.all(
      pauses.map(async (pause) => {
        const { url } = await startProxy({ targets: [site] });
        await post(url, 'first');
        await sleep(pause);
        expect((await post(url, `${pause}`)).text).toContain(`body: ${md5(`${pause}`)}`);
      }),
    );
  });
});

it('gives the reason for each listed difference in the manual', () => {
  const page = readFileSync(new URL('../../../docs/differences-from-nginx.md', import.meta.url), 'utf8');
  const titles = [...page.matchAll(/^\| \*\*(.+?)\*\*/gm)].map(([, title]) => title);
  expect(titles).toEqual(Object.keys(KNOWN));
});
