// Writes surface/, redis.json and the JSON configs from a built release: node test/release/record.mjs FOLDER
// They are what users hold. When a test of them fails, mend the product, and never record them from a later build.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { parse } from 'yaml';
import { configKeys, declared, errorCodes, loaded, metricNames } from './surface.mjs';
import { gatewayConfig, INSTANCE, PAGES, SECRET, signed } from './traffic.mjs';

const root = resolve(process.argv[2]);
const release = createRequire(import.meta.url)(join(root, 'dist/index.js'));
const here = (name) => join(import.meta.dirname, name);
const writeJson = (name, value) => writeFileSync(here(name), `${JSON.stringify(value, null, 2)}\n`);
const writeList = (name, lines) => writeFileSync(here(`surface/${name}.txt`), `${lines.join('\n')}\n`);

const types = declared(root, { brief: true });
writeList('types', types);
writeList('loaded', loaded(root, errorCodes(types)));
writeList('config', configKeys(root));
for (const name of ['every-key', 'served'])
  writeJson(`config/${name}.json`, parse(readFileSync(here(`config/${name}.yaml`), 'utf8'), { merge: true }));
for (const name of ['every-key.yaml', 'every-key.json']) {
  const keys = execFileSync('mktemp', ['-d']).toString().trim();
  const args = 'req -x509 -newkey ed25519 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem';
  execFileSync('openssl', args.split(' '), { cwd: keys, stdio: 'ignore' });
  const [CERT, KEY] = ['cert.pem', 'key.pem'].map((file) => readFileSync(join(keys, file), 'utf8'));
  const env = { KEYS: keys, CERT, KEY, SECRET };
  execFileSync(process.execPath, [join(root, 'dist/cli/main.js'), 'check', here(`config/${name}`)], { env });
}

const socket = join(execFileSync('mktemp', ['-d']).toString().trim(), 'redis.sock');
const server = spawn('redis-server', ['--port', '0', '--unixsocket', socket, '--save', '']);
process.on('exit', () => server.kill());
await sleep(1000);

let page, token;
const target = http.createServer((req, res) => {
  token = req.headers['x-service-token'] ?? token;
  const [, , status, headers, body] = page;
  res.writeHead(status, { 'cache-control': 'max-age=3600', ...headers }).end(body);
});
await once(target.listen(0, '127.0.0.1'), 'listening');
const gateway = release.createGateway(gatewayConfig(socket, `http://127.0.0.1:${target.address().port}`));
const { url, adminUrl } = await gateway.listen();
const get = async (path, headers) => {
  const [res] = await once(http.get(url + path, { headers: { host: 'shop.test', ...headers } }), 'response');
  await res.toArray();
  // An entry is written after its reply has gone.
  await sleep(100);
};
await gateway.registry.getProxy('pages').ready();
for (page of PAGES) await get(`/pages${page[0]}`, page[1]);
for (const name of ['few', 'few', 'few', 'many', 'many', 'many', 'many', 'signed', 'gauges'])
  await get(`/${name}`);
await release.requireServiceToken({ secret: SECRET, store: release.redisStore(socket) }).verify(token);
const registration = signed('/register', INSTANCE);
await fetch(`${url}/_registry/register`, registration);
await fetch(`${url}/_registry/register`, signed('/register', { ...INSTANCE, id: 'left', port: 3002 }));
await fetch(`${url}/_registry/unregister`, signed('/unregister', { name: 'orders', id: 'left' }));
writeList('metrics', metricNames(await (await fetch(`${adminUrl}/metrics`)).text()));

const redis = new Redis(socket);
const keys = [];
for (const key of (await redis.keys('*')).sort()) {
  const value =
    (await redis.type(key)) === 'hash'
      ? { fields: await redis.hgetall(key) }
      : { base64: (await redis.getBuffer(key)).toString('base64') };
  keys.push({ key, ttl: await redis.pttl(key), ...value });
}
writeJson('redis.json', { recordedAt: Date.now(), token, registration, keys });
process.exit();
