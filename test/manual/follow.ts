// Follows a page as its reader would, by its fenced blocks:
//   js or yaml whose first line is a comment with a file name   is saved under that name
//   sh that starts with "# Terminal N"                          ends what ran there, and leaves its own command running
//   any other sh                                                is run, and must print the text block that follows it
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { delimiter, dirname, join, resolve } from 'node:path';
import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import manifest from '../../package.json';
import { readPage } from '../../scripts/docs/markdown.mjs';
import { startProcess, tempFolder } from '../support/binaries.js';
import { eventually } from '../support/client.js';
import { runProgram } from '../support/programs.js';
import { freePort } from '../support/servers.js';

const ROOT = resolve(import.meta.dirname, '../..');
const PORTS = /\b(3001|3002|8080|9090)\b/g;
const GATEWAY_PORT = '8080';
const INSTALL = `npm init -y\nnpm install express ./breakwater-${manifest.version}.tgz\n`;
const env = {
  ...process.env,
  PATH: dirname(process.execPath) + delimiter + process.env.PATH,
  no_proxy: '127.0.0.1',
  npm_config_offline: 'true',
  npm_config_update_notifier: 'false',
};

export const blocksOf = (page) => readPage(join(ROOT, page)).blocks;

/** Gives the number of outputs that it compared. */
export async function follow(blocks) {
  const cwd = tempFolder();
  const ports = await freePortsFor(blocks);
  const local = (text) => text.replace(PORTS, (port) => ports.get(port));
  const terminals = new Map();
  let compared = 0;

  for (const [index, { language, code, line }] of blocks.entries()) {
    const file = /^(?:\/\/|#) (\S+\.\w+)\n/.exec(code)?.[1];
    const [, terminal, command] = /^# Terminal (\d).*\n([^]*)/.exec(code) ?? [];
    if (language === 'text') continue;
    if (file) {
      writeFileSync(join(cwd, file), local(code));
    } else if (code === INSTALL) {
      linkPackages(cwd);
    } else if (terminal) {
      expect(code.includes('Ctrl-C'), `line ${line}: Ctrl-C if the terminal is busy`).toBe(
        terminals.has(terminal),
      );
      await terminals.get(terminal)?.();
      terminals.delete(terminal);
      // A backend's command names its port. A gateway's port is in its file.
      const port = ports.get(command.match(PORTS)?.[0] ?? GATEWAY_PORT);
      if (command) terminals.set(terminal, await serve(local(command), port, cwd));
    } else {
      const shown = blocks[index + 1];
      expect([language, shown?.language], `line ${line}: a command and its output`).toEqual(['sh', 'text']);
      const { stdout } = await runProgram('sh', ['-ec', local(code)], { cwd, env });
      expect(stdout.replaceAll('\r', ''), `line ${line}`).toBe(local(shown.code));
      compared++;
    }
  }
  return compared;
}

async function freePortsFor(blocks) {
  const named = [...new Set(blocks.flatMap(({ code }) => code.match(PORTS) ?? []))];
  const free = new Set();
  while (free.size < named.length) free.add(await freePort());
  return new Map([...free].map((port, index) => [named[index], port]));
}

/** In place of the install, which needs the network. */
function linkPackages(folder) {
  const modules = join(folder, 'node_modules');
  const installed = process.env.BREAKWATER_INSTALLED;
  mkdirSync(join(modules, '.bin'), { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{}');
  symlinkSync(installed ? resolve(installed, 'node_modules/breakwater') : ROOT, join(modules, 'breakwater'));
  symlinkSync(join(ROOT, 'node_modules/express'), join(modules, 'express'));
  const main = join(modules, 'breakwater', manifest.bin.breakwater);
  writeFileSync(join(modules, '.bin/breakwater'), `#!/bin/sh\nexec node "${main}" "$@"\n`, { mode: 0o755 });
}

/** Resolves once the port is open, with a function that presses Ctrl-C. */
async function serve(command, port, cwd) {
  // A terminal signals the whole process group, which matters under npx.
  const { child, output, exited } = startProcess('sh', ['-c', command], { cwd, env, detached: true });
  let running = true;
  void exited.then(() => (running = false));
  const signal = async (name) => {
    try {
      if (running) process.kill(-child.pid, name);
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
    await exited;
  };
  onTestFinished(() => signal('SIGKILL'));
  await eventually(async () => {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect').catch(() => expect.fail(`${command}is not listening\n${output.stderr}`));
    socket.destroy();
  }, 20_000);
  return () => signal('SIGINT');
}
