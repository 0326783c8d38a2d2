// These run the built package in a process of its own.
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { startProcess, tempFolder } from '../support/binaries.js';
import { eventually } from '../support/client.js';

vi.setConfig({ testTimeout: 60_000 });

const PROGRAM = join(import.meta.dirname, 'logging-program.mjs');
const run = (count, ending, options?) => startProcess(process.execPath, [PROGRAM, count, ending], options);
const paths = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line).path);
const expected = (count) => Array.from({ length: count }, (_, index) => `/${index}`);

it.each(['exit', 'return'])('flushes every line to a late reader at %s', async (ending) => {
  const { child, output, exited } = run(30, ending);
  child.stdout.setEncoding('utf8').pause();
  await eventually(() => expect(output.stderr).toContain('answered'), 45_000);
  child.stdout.resume();
  expect(await exited).toBe(0);
  expect(paths(output.stdout)).toEqual(expected(30));
});

it('flushes every line to a file at exit', async () => {
  const file = join(tempFolder(), 'access.log');
  const fd = openSync(file, 'w');
  expect(await run(30, 'exit', { stdio: ['ignore', fd, 'ignore'] }).exited).toBe(0);
  closeSync(fd);
  expect(paths(readFileSync(file, 'utf8')).sort()).toEqual(expected(30).sort());
});

it('serves on while nobody reads, and keeps no more than 8 MiB of whole lines', async () => {
  const { child, output, exited } = run(250, 'wait');
  child.stdout.setEncoding('utf8').pause();
  await eventually(() => expect(output.stderr).toContain('answered'), 45_000);
  expect(output.stderr.match(/BREAKWATER_LOG_DROPPED/g)).toHaveLength(1);
  child.stdout.resume();
  await eventually(() => expect(output.stdout.length).toBeGreaterThan(4_100_000));
  child.stdin.end();
  await exited;
  const kept = paths(output.stdout);
  expect(kept).toEqual(expected(kept.length));
  expect(kept.length).toBeLessThan(200);
});

it('exits although the reader never comes back', async () => {
  const { child } = run(30, 'return');
  child.stdout.pause();
  expect(await once(child, 'exit')).toEqual([0, null]);
});

it('serves on when the reader has gone', async () => {
  const { child, output, exited } = run(30, 'return');
  child.stdout.destroy();
  expect(await exited).toBe(0);
  expect(output.stderr).toContain('answered');
  expect(output.stderr.match(/BREAKWATER_LOG_CLOSED/g)).toHaveLength(1);
});

it('loads neither pino nor OpenTelemetry for a proxy that uses neither', async () => {
  const script = `
    const http = require('node:http');
    const serve = (app) => new Promise((done) => {
      const server = http.createServer(app).listen(0, '127.0.0.1', () => done('http://127.0.0.1:' + server.address().port));
    });
    serve((req, res) => res.end())
      .then((target) => serve(require('breakwater').createServiceProxy({ serviceId: 'a', targets: [target] })))
      .then((url) => http.get(url, (res) => {
        console.log(JSON.stringify([res.statusCode, Object.keys(require.cache).filter((file) => /node_modules.(pino|@opentelemetry)/.test(file))]));
        process.exit();
      }));`;
  const { output, exited } = startProcess(process.execPath, ['-e', script], { cwd: import.meta.dirname });
  await exited;
  expect(JSON.parse(output.stdout)).toEqual([200, []]);
});
