import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { listen } from '../../support/servers.js';

const LOAD = `const { createServiceProxy } = require('breakwater');`;
// As Sinon does it: the functions of node:timers are replaced too, and the real ones are kept on a clock.
const FAKE = `
const timers = require('node:timers');
timers.setImmediate = Object.assign(() => {}, { clock: { _setImmediate: timers.setImmediate } });`;
const SERVE = `
const proxy = createServiceProxy({ serviceId: 'app', targets: [process.argv[1]] });
const server = require('node:http').createServer(proxy).listen(0, '127.0.0.1', async () => {
  const reply = await fetch('http://127.0.0.1:' + server.address().port);
  process.stdout.write(await reply.text(), () => process.exit());
});`;

test.each([
  ['before the package loads', FAKE + LOAD],
  ['before the first proxy', `${LOAD} require('node:timers').setImmediate = () => {};`],
])('answers when timers are faked %s', async (_when, start) => {
  const target = await listen((_req, res) => res.end('ok'));
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', start + SERVE, target.url], {
    timeout: 30_000,
  });
  expect(stdout).toBe('ok');
});
