import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { describeWith, tempFolder } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { eventually } from '../../support/client.js';
import { makeProxy } from '../../support/servers.js';
import { slice, startKubernetes, status } from './fakes/kubernetes.js';
import { json, SECRET } from './fakes/registry.js';
import { discovered, expectError, expectUrls, local, urlsOf } from './support.js';

/** Call it before making the proxy, which is then closed before the machine's own variables come back. */
function pretendCluster(host, port) {
  vi.stubEnv('KUBERNETES_SERVICE_HOST', host);
  vi.stubEnv('KUBERNETES_SERVICE_PORT', String(port));
  onTestFinished(() => void vi.unstubAllEnvs());
}

const watched = (api, count = 1) =>
  eventually(() => expect([api.watches().length >= count, api.watchers.size]).toEqual([true, 1]));

async function watching(more?) {
  const api = await startKubernetes();
  api.set([1]);
  const { proxy, errors } = await discovered(api.discovery(), more);
  await watched(api);
  return { api, proxy, errors };
}

it('watches from the list, and goes on from the last event or bookmark without listing', async () => {
  const { api, proxy, errors } = await watching();
  api.set([2]);
  api.endWatches();
  await watched(api, 2);
  api.emit('BOOKMARK', {});
  api.endWatches();
  await watched(api, 3);
  expect(api.watches().map(({ query }) => query.resourceVersion)).toEqual(['101', '103', '104']);
  expect(api.watches()[0].query).toMatchObject({
    allowWatchBookmarks: 'true',
    timeoutSeconds: expect.stringMatching(/^[3-6]\d$/),
  });
  expect([api.lists().length, urlsOf(proxy), errors]).toEqual([1, local(2), []]);
});

it('reads events however they are cut into chunks', async () => {
  const { api, proxy, errors } = await watching();
  const [res] = api.watchers;
  res.socket.setNoDelay(true);
  let port = 1;
  const property = fc.asyncProperty(
    fc.array(fc.integer({ min: 1, max: 200 }), { maxLength: 6 }),
    async (sizes) => {
      const events = [++port, ++port].map((own) => {
        const object = { ...slice('users-1', ['127.0.0.1'], [{ name: 'pört', port: own }]) };
        return `${JSON.stringify({ type: 'MODIFIED', object })}\n`;
      });
      let rest = Buffer.from(events.join(''));
      for (const size of [...sizes, rest.length]) {
        res.write(rest.subarray(0, size));
        rest = rest.subarray(size);
        await new Promise(setImmediate);
      }
      await expectUrls(proxy, local(port));
    },
  );
  await fc.assert(property, { seed: 4, numRuns: 25 });
  expect([api.lists().length, errors]).toEqual([1, []]);
});

const EXPIRED = status(410, 'too old resource version');

it.each([
  [
    'an ERROR event',
    (res) => res.writeHead(200).end(`${JSON.stringify({ type: 'ERROR', object: EXPIRED })}\n`),
  ],
  ['a status', (res) => json(res, EXPIRED, 410)],
])('lists again, and replaces all it knew, after a 410 as %s', async (_, expire) => {
  const { api, proxy, errors } = await watching();
  api.state.intercept = (query, res) => query.resourceVersion === '102' && expire(res);
  api.emit('BOOKMARK', {});
  api.endWatches();
  api.set([2]);
  await expectUrls(proxy, local(2));
  expect([api.lists().length, errors]).toEqual([2, []]);
});

it.each([
  ['always expires', (res) => json(res, EXPIRED, 410), 'status 410 (too old'],
  ['ends at once', (res) => res.end(), 'ended as soon as it began'],
  ['is forbidden', (res) => json(res, status(403, 'cannot watch'), 403), 'status 403 (cannot watch)'],
  ['sends nonsense', (res) => res.writeHead(200).write('{"type":"ADDED","object":5}\n'), 'not a stream of'],
  ['sends a line without end', (res) => res.writeHead(200).write('x'.repeat(9 * 2 ** 20)), 'longer than'],
])('reports a watch that %s', async (_, answer, message) => {
  const api = await startKubernetes();
  api.set([1]);
  api.state.intercept = (query, res) => query.watch && answer(res);
  const { proxy, errors } = await discovered(api.discovery());
  await eventually(() => expect(errors[0]?.[0].message).toContain(message));
  expect(urlsOf(proxy)).toEqual(local(1));
});

it('lists again when a restored server stays silent', async () => {
  const { api, proxy } = await watching({ refreshInterval: 100 });
  api.endWatches(
    `${JSON.stringify({ type: 'BOOKMARK', object: { metadata: { resourceVersion: '9000' } } })}\n`,
  );
  api.set([2]);
  await expectUrls(proxy, local(2));
  expect(api.watches()[1].query.resourceVersion).toBe('9000');
});

it('gives up on a watch whose connection has died', async () => {
  const api = await startKubernetes();
  api.state.intercept = (query, res) => query.watch && res.flushHeaders();
  const { proxy, errors } = await discovered(api.discovery(), { refreshInterval: 100, timeout: 300 });
  await eventually(() => expect(api.watches()).not.toEqual([]));
  api.set([1]);
  await expectUrls(proxy, local(1));
  expect(errors.map(([{ message }]) => message)).toContain(
    `Kubernetes at ${api.url}: no answer within 1300 ms`,
  );
});

it.each([429, 504])('tries again after a %i', async (code) => {
  const api = await startKubernetes();
  api.set([1]);
  api.state.intercept = (_, res) => api.seen.length === 1 && json(res, status(code, 'later'), code);
  const { proxy, errors } = await discovered(api.discovery());
  expect([urlsOf(proxy), errors[0][0].message]).toEqual([
    local(1),
    expect.stringContaining(`status ${code} (later)`),
  ]);
});

it.each([false, true])('reads every page, when the continue token lapses: %s', async (lapses) => {
  const api = await startKubernetes();
  api.set([1, 2, 3, 4, 5]);
  api.state.pageSize = 2;
  api.state.intercept = (query, res) => lapses && query.continue === '4' && json(res, EXPIRED, 410);
  const { proxy, errors } = await discovered(api.discovery());
  expect([urlsOf(proxy), api.lists().length, errors]).toEqual([local(1, 2, 3, 4, 5), lapses ? 4 : 3, []]);
});

it.each([undefined, 'wbe'])('names the ports when portName is %s', async (portName) => {
  const api = await startKubernetes();
  api.put(
    slice(
      'a',
      ['127.0.0.1'],
      [
        { name: 'web', port: 1 },
        { name: 'admin', port: 2 },
      ],
    ),
  );
  await expectError(
    makeProxy({ discovery: api.discovery({ portName }) }),
    /"web", "admin"; kubernetes.portName/,
  );
});

it('says what is missing outside a cluster', async () => {
  pretendCluster('', '');
  const kubernetes = { serviceAccountPath: tempFolder() };
  await expectError(makeProxy({ discovery: { type: 'kubernetes', kubernetes } }), 'set kubernetes.apiServer');
});

describeWith('openssl', 'in a cluster', () => {
  it("uses the service account's files, and follows their rotation", async () => {
    const api = await startKubernetes({ tls: certificate() });
    const serviceAccountPath = tempFolder();
    const write = (name, text) => writeFileSync(join(serviceAccountPath, name), text);
    pretendCluster('127.0.0.1', api.port);
    api.set([1]);
    const proxy = makeProxy({
      serviceId: 'users',
      discovery: { type: 'kubernetes', kubernetes: { serviceAccountPath } },
    });
    await expectError(proxy, /ENOENT.*token/);
    write('namespace', 'shop');
    write('token', `${SECRET}\n`);
    await expectError(proxy, 'self-signed');
    write('ca.crt', certificate().cert);
    await watched(api);
    expect(urlsOf(proxy)).toEqual(local(1));

    write('token', (api.state.token = 'rotated'));
    api.emit('BOOKMARK', {});
    api.endWatches();
    api.set([2]);
    await expectUrls(proxy, local(2));
    expect(api.lists()).toHaveLength(1);
  });
});
