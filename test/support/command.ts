// The built command, so these tests need `npm run build`.
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { startProcess } from './binaries.js';
import { eventually } from './client.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export const command = (args, env = {}) =>
  startProcess(process.execPath, [MAIN, ...args], { env: { ...process.env, ...env } });

export async function runCommand(args, env?) {
  const { exited, output } = command(args, env);
  return { code: await exited, ...output };
}

/** Resolves once it is listening. `says` waits for a message that comes after those it has waited for before. */
export async function startCommand(args, env?) {
  const started = command(args, env);
  let seen = 0;
  const says = async (text) => {
    await eventually(() => expect(started.output.stderr.slice(seen)).toContain(text), 40_000);
    seen = started.output.stderr.indexOf(text, seen) + text.length;
  };
  await says('listening on');
  const [url, adminUrl] = started.output.stderr.match(/http:\/\/127\.0\.0\.1:\d+/g);
  return { ...started, says, url, adminUrl };
}
