import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { startProcess, tempFolder } from '../../support/binaries.js';
import { eventually, send } from '../../support/client.js';
import { freePort } from '../../support/servers.js';

const HERE = import.meta.dirname;
const gunicorn =
  (...flags) =>
  (port) => ['gunicorn', '-b', `127.0.0.1:${port}`, '--pythonpath', HERE, ...flags, 'target:app'];

export const TARGETS = {
  'http.server': (port, root) => ['python3', join(HERE, 'target.py'), `${port}`, root],
  busybox: (port, root) => ['busybox', 'httpd', '-f', '-p', `127.0.0.1:${port}`, '-h', root],
  'gunicorn sync': gunicorn(),
  'gunicorn gthread': gunicorn('--threads', '4'),
};

/** Starts one of `TARGETS`, and gives its origin. */
export async function startSite(name) {
  const [root, port] = [tempFolder(), await freePort()];
  mkdirSync(join(root, 'files/folder'), { recursive: true });
  writeFileSync(join(root, 'files/large.txt'), Array.from({ length: 100_000 }, (_, line) => line).join('\n'));
  writeFileSync(join(root, 'files/empty.txt'), '');
  cpSync(join(HERE, 'site.cgi'), join(root, 'cgi-bin/site'));
  const [command, ...args] = TARGETS[name](port, root);
  const env = { PATH: process.env.PATH, HOME: root, PYTHONDONTWRITEBYTECODE: '1' };
  const { child } = startProcess(command, args, { env, cwd: root, detached: true });
  // gunicorn's workers and busybox's scripts would outlive their parent.
  onTestFinished(() => void process.kill(-child.pid, 'SIGKILL'));
  const origin = `http://127.0.0.1:${port}`;
  await eventually(() => send(`${origin}/files/empty.txt`));
  return origin;
}
