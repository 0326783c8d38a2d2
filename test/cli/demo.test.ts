// These run the built command.
import { createServer } from 'node:net';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { expect, it, vi } from 'vitest';
import { describeWith, startProcess } from '../support/binaries.js';
import { eventually, send, sendMany } from '../support/client.js';
import { listen } from '../support/servers.js';

vi.setConfig({ testTimeout: 90_000 });

const MAIN = join(import.meta.dirname, '../../dist/cli/main.js');

function watch(demo) {
  const text = () => stripVTControlCharacters(demo.output.stdout);
  const prints = async (pattern) => {
    await Promise.race([eventually(() => expect(text()).toMatch(pattern), 40_000), demo.exited]);
    expect(text(), demo.output.stderr).toMatch(pattern);
    return pattern.exec(text());
  };
  return { ...demo, text, prints };
}

const startDemo = (...args) => watch(startProcess(process.execPath, [MAIN, 'demo', ...args]));

it('stages an outage that no client notices, and exits cleanly on Ctrl-C', async () => {
  const { prints, text, stop, exited, output } = startDemo();
  await prints(/Your turn/);
  expect(text()).toMatch(
    /> kill +beta.*failover +beta.*circuit-open +beta.*> restore +beta.*circuit-half-open +beta.*circuit-close +beta/s,
  );
  expect(text()).toMatch(/Clients sent [1-9]\d* requests meanwhile, and 0 failed/);
  await stop('SIGINT');
  expect([await exited, output.stderr]).toEqual([0, '']);
});

it('prints addresses that work when the usual port is taken, and obeys its curl lines', async () => {
  // If this fails, the port is taken already.
  await listen(createServer(), { port: 8080 }).catch(() => {});
  const { prints } = startDemo('--no-tour');
  const [, controls] = await prints(/curl -X POST (\S+)\/kill\/beta/);
  const [, orders] = await prints(/curl (\S+\/orders\S+)/);
  const [, catalog] = await prints(/curl -i (\S+)/);
  const [, page] = await prints(/Status page +(\S+)/);
  const [, beta] = await prints(/ beta +(http\S+)/);
  const order = async (path) => (await send(controls + path, { method: 'POST' })).status;
  expect(orders).not.toContain(':8080/');
  expect((await send(page)).text).toContain('<title>Breakwater</title>');
  await eventually(async () => expect((await send(catalog)).headers['x-cache']).toBe('HIT'));
  const [, body, sum] = await prints(/curl -d '(.+)' (\S+)/);
  expect((await send(sum, { method: 'POST', body })).json()).toEqual({ sum: 3 });

  expect(await order('/slow/beta')).toBe(200);
  await prints(/hedge|target-ejected/);
  expect(await order('/kill/beta')).toBe(200);
  await expect(send(beta)).rejects.toThrow('ECONNREFUSED');
  for (const reply of await sendMany(6, orders)) expect(reply.json().servedBy).toMatch(/alpha|gamma/);
  expect(await Promise.all(['/restore/beta', '/restore/beta'].map(order))).toEqual([200, 200]);
  expect((await send(beta)).json().servedBy).toBe('beta');
  expect(await Promise.all(['/kill/delta', '/constructor/beta'].map(order))).toEqual([404, 404]);
  expect((await send(`${controls}/kill/beta`)).status).toBe(405);
});

it('can be stopped in the middle of its tour', async () => {
  const { prints, stop, exited, output } = startDemo();
  await prints(/Watch/);
  await stop('SIGTERM');
  expect([await exited, output.stderr]).toEqual([0, '']);
});

it('refuses an argument that it does not know', async () => {
  const { exited, output } = startDemo('--tuor');
  expect(await exited).not.toBe(0);
  expect(output.stderr).toMatch(/Unknown argument "--tuor".*--no-tour/s);
});

// util-linux's `script` gives the demo a terminal.
describeWith(process.platform === 'linux' ? 'script' : 'util-linux', 'on a terminal', () => {
  it('takes keys', async () => {
    const command = `exec '${process.execPath}' '${MAIN}' demo --no-tour`;
    const { prints, child, exited } = watch(startProcess('script', ['-qec', command, '/dev/null']));
    await prints(/\[k\]ill/);
    child.stdin.write('gk');
    await prints(/> kill +gamma is stopped/);
    child.stdin.write('r');
    await prints(/> restore +gamma/);
    child.stdin.write('\x03');
    expect(await exited).toBe(0);
  });
});
