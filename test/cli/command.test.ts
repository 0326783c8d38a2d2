import { mkdirSync, readFileSync, renameSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { tempFolder } from '../support/binaries.js';
import { eventually, send, sendMany } from '../support/client.js';
import { runCommand, startCommand } from '../support/command.js';
import { folderWith } from '../support/gateway.js';
import { deadUrl, gate, listen, startTarget } from '../support/servers.js';

const configFor = ({ url }) => `listen: { port: 0 }
admin: { port: 0 }
services: { app: { targets: ["${url}"] } }
routes: [{ service: app }]
`;
const fileWith = (contents) => join(folderWith({ 'g.yaml': contents }), 'g.yaml');

describe('the command', () => {
  it('is executable, and has help and a version', async () => {
    const { version, bin } = JSON.parse(readFileSync('package.json', 'utf8'));
    expect(statSync(bin.breakwater).mode & 0o111).toBe(0o111);
    expect(await runCommand(['--version'])).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
    expect(await runCommand(['start', '--help'])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('--watch'),
    });
  });

  it.each([
    [['strat'], 'Unknown command "strat"'],
    [['start', '--too', 'x'], "Unknown option '--too'"],
    [['start', '--to', 'localhost'], '--to takes a URL'],
    [['start', 'g.yaml', '--port', '1'], '--port cannot go with a config file'],
  ])('explains %j', async (args, message) => {
    expect(await runCommand(args)).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
  });

  it('checks a file, with errors on stderr alone', async () => {
    const good = fileWith(configFor({ url: 'http://users' }));
    expect(await runCommand(['check', good])).toEqual({
      code: 0,
      stdout: `${good} is valid: 1 service, 1 route.\n`,
      stderr: '',
    });
    const bad = fileWith('listen: { port: x }\nroutes: [{ service: gone }]\n');
    const { code, stdout, stderr } = await runCommand(['check', bad]);
    expect([code, stdout]).toEqual([1, '']);
    expect(stderr.split('\n').map((line) => line.split(': ')[0])).toEqual([
      `${bad}:1:11`,
      `${bad}:2:12`,
      '2 errors.',
      '',
    ]);
  });

  it('checks that the client libraries of brokers are installed', async () => {
    const folder = folderWith({
      'hide.cjs': `const Module = require('node:module');
const resolve = Module._resolveFilename;
Module._resolveFilename = (name, ...rest) =>
  resolve.call(Module, /^(amqplib|bullmq|@nats-io)/.test(name) ? 'not-installed' : name, ...rest);`,
      'g.yaml': `services:
  a: { targets: ["amqp://127.0.0.1:1"] }
  b: { targets: ["nats://127.0.0.1:1"] }
  c: { targets: ["redis://127.0.0.1:1"] }
  d: { targets: ["redis://127.0.0.1:1"], broker: { mode: events } }
routes: [{ service: a }]
`,
    });
    const args = ['check', join(folder, 'g.yaml')];
    const { code, stderr } = await runCommand(args, { NODE_OPTIONS: `--require "${folder}/hide.cjs"` });
    expect([code, ...stderr.trim().split('\n')]).toEqual([
      1,
      expect.stringMatching(/g\.yaml:2:\d+: services\.a\.targets: .*npm install amqplib$/),
      expect.stringMatching(/services\.b\.targets: .*npm install .*@nats-io/),
      expect.stringMatching(/services\.c\.targets: .*npm install bullmq$/),
      '3 errors.',
    ]);
    expect((await runCommand(args)).code).toBe(0);
  });

  it('says in one line that a port is in use', async () => {
    const { port } = await listen(net.createServer());
    const { code, stderr } = await runCommand(['start', '--to', 'http://127.0.0.1:1', '--port', `${port}`]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^Cannot listen on .* already in use.*\n$/)]);
  });

  it('balances over --to, and copes with a target that is down', async () => {
    const urls = [await deadUrl(), (await startTarget()).url];
    const { url } = await startCommand(['start', ...urls.flatMap((to) => ['--to', to]), '--port', '0']);
    expect((await sendMany(10, url)).map(({ text }) => text)).toEqual(Array(10).fill('ok'));
  });

  it('reloads on SIGHUP, keeps serving past a bad file, and drains on SIGTERM', async () => {
    const release = gate();
    const first = await startTarget('first');
    const second = await startTarget(async (req, res) =>
      res.end(req.url === '/slow' ? await release : 'second'),
    );
    const file = fileWith(configFor(first));
    const { url, adminUrl, child, says, exited } = await startCommand(['start', file]);

    writeFileSync(file, `${configFor(second)}lisen: {}\n`);
    child.kill('SIGHUP');
    await says(`${file}:5:1: lisen`);
    await says('still serving');
    expect((await send(url)).text).toBe('first');

    writeFileSync(file, configFor(second));
    child.kill('SIGHUP');
    await says('Reloaded');
    const slow = send(`${url}/slow`);
    await eventually(() => expect(second.seen).toHaveLength(1));
    child.kill('SIGTERM');
    await says('Draining');
    expect((await send(`${adminUrl}/ready`)).status).toBe(503);
    release.open('whole');
    expect([(await slow).text, await exited]).toEqual(['whole', 0]);
  });

  it('sees with --watch a link that is swapped, as Kubernetes does it, and a file that is edited', async () => {
    const [folder, first, second] = [tempFolder(), await startTarget('first'), await startTarget('second')];
    const publish = (name, target) => {
      mkdirSync(join(folder, name));
      writeFileSync(join(folder, name, 'g.yaml'), configFor(target));
      symlinkSync(name, join(folder, 'next'));
      renameSync(join(folder, 'next'), join(folder, 'data'));
    };
    publish('1', first);
    const file = join(folder, 'data', 'g.yaml');
    const { url, says } = await startCommand(['start', file, '--watch']);
    publish('2', second);
    await says('Reloaded');
    expect((await send(url)).text).toBe('second');
    writeFileSync(file, '');
    await says('still serving');
    writeFileSync(file, configFor(first));
    await says('Reloaded');
    expect((await send(url)).text).toBe('first');
  });
});
