import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { send } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { folderWith } from '../support/gateway.js';
import { startTarget } from '../support/servers.js';

const runIn = (cwd, ...args) =>
  spawnSync(process.execPath, [resolve('dist/cli/main.js'), ...args], { cwd, encoding: 'utf8' });

it('writes a config that serves, and that is valid with its examples switched on', async () => {
  const [folder, target] = [folderWith({}), await startTarget()];
  const file = join(folder, 'breakwater.yaml');
  expect(runIn(folder, 'init').status).toBe(0);
  const { url } = await startCommand(['start', file], { PORT: '0', ADMIN_PORT: '0', TARGETS: target.url });
  expect([(await send(`${url}/a`)).status, target.seen[0].url]).toEqual([200, '/a']);

  writeFileSync(file, readFileSync(file, 'utf8').replace(/# (?=(\w+:|-) \{)/g, ''));
  expect(runIn(folder, 'check')).toMatchObject({
    stdout: 'breakwater.yaml is valid: 1 service, 2 routes.\n',
    stderr: '',
  });
});

it('never overwrites a file, and start reads that file by default', () => {
  const folder = folderWith({ 'breakwater.yaml': 'mine: 1' });
  expect(runIn(folder, 'init')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('exists already'),
  });
  expect(readFileSync(join(folder, 'breakwater.yaml'), 'utf8')).toBe('mine: 1');
  expect(runIn(folder, 'start').stderr).toContain('breakwater.yaml:1:1: mine: unknown option');
});

it('takes host:port after --to', async () => {
  const target = await startTarget();
  const { url } = await startCommand(['start', '--to', new URL(target.url).host, '--port', '0']);
  expect((await send(url)).status).toBe(200);
});
