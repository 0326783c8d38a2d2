import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { listen } from '../../support/servers.js';

// Sinon's fake timers replace the functions of node:timers too.
const PROGRAM = `
const { createServiceProxy } = require('breakwater');
require('node:timers').setImmediate = () => {};
const proxy = createServiceProxy({ serviceId: 'app', targets: [process.argv[1]] });
const server = require('node:http').createServer(proxy).listen(0, '127.0.0.1', async () => {
  const reply = await fetch('http://127.0.0.1:' + server.address().port);
  process.stdout.write(await reply.text(), () => process.exit());
});`;

test('answers when timers are faked between loading the package and creating the first proxy', async () => {
  const target = await listen((_req, res) => res.end('ok'));
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', PROGRAM, target.url], {
    timeout: 10_000,
  });
  expect(stdout).toBe('ok');
}, 15_000);
