import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { describe, it, onTestFinished, TestRunner } from 'vitest';

export function findBinary(name) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** The path of a program that the running test needs. Without it the test is skipped, but fails when CI is set. */
export function needBinary(name) {
  const path = findBinary(name);
  if (path) return path;
  const message = `${name} not installed`;
  if (!process.env.CI) TestRunner.getCurrentTest()?.context.skip(message);
  throw new Error(message);
}

/** A suite that needs programs. Without one it is skipped with a message, but fails when CI is set. */
export function describeWith(binaries, title, suite) {
  const missing = [binaries].flat().filter((name) => !findBinary(name));
  if (missing.length === 0) return describe(title, suite);
  const message = `${title}: ${missing.join(', ')} not installed`;
  if (!process.env.CI) {
    console.warn(`Skipped ${message}`);
    return describe.skip(title, suite);
  }
  it(title, () => {
    throw new Error(message);
  });
}

/** Starts a program, gathers what it prints, and ends it with the test. */
export function startProcess(command, args, options = {}) {
  const child = spawn(command.includes('/') ? command : needBinary(command), args, options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name]?.on('data', (chunk) => (output[name] += chunk));
  const exited = once(child, 'close').then(([code]) => code);
  const stop = async (signal: NodeJS.Signals = 'SIGKILL') => {
    child.kill(signal);
    await exited;
  };
  onTestFinished(() => stop());
  return { child, output, exited, stop };
}

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'breakwater-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
