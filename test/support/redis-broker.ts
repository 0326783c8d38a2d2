// Redis servers for the broker tests.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { afterAll, beforeAll, expect } from 'vitest';
import { findBinary } from './binaries.js';
import { eventually } from './client.js';
import { freePort } from './servers.js';

/** One server for a whole suite. Gives a function that returns its URL. */
export function useRedis() {
  let child, port;
  beforeAll(async () => {
    port = await freePort();
    const args = ['--port', String(port), '--bind', '127.0.0.1', '--save', '', '--dir', tmpdir()];
    child = spawn(findBinary('redis-server'), args);
    let output = '';
    child.stdout.on('data', (chunk) => (output += chunk));
    await eventually(() => expect(output).toMatch(/Ready to accept connections/i));
  });
  afterAll(() => child.kill('SIGKILL') && once(child, 'close'));
  return () => `redis://127.0.0.1:${port}`;
}
