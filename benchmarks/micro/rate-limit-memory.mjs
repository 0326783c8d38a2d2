// The heap that the rate limiter holds after a million distinct keys, against its `maxBytes`, and its time per request.
// Usage: npm run build && node benchmarks/micro/rate-limit-memory.mjs [keys]
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

const require = createRequire(import.meta.url);
const { rateLimitOptions } = require('../../dist/policies/rate-limit/options.js');
const { rateLimitStage } = require('../../dist/policies/rate-limit/stage.js');

const KEYS = Number(process.argv[2] ?? 1_000_000);
if (!Number.isInteger(KEYS) || KEYS < 1) {
  console.error('Usage: node benchmarks/micro/rate-limit-memory.mjs [keys]');
  process.exit(2);
}

const ipv4 = (n) => `10.${(n >> 16) & 255}.${(n >> 8) & 255}.${n & 255}`;
const ipv6 = (n) => `2001:db8:${(n >> 8).toString(16)}:${(n & 255).toString(16)}00::1`;
const generated = { keyGenerator: (req) => req.key };
const padding = 'x'.repeat(1000);

const CASES = [
  { name: 'one key', options: { max: 1e12 }, address: () => '10.0.0.1' },
  { name: 'one IPv6 key', options: { max: 1e12 }, address: () => '2001:db8:85a3:8d3:1319:8a2e:370:7348' },
  { name: 'IPv4 addresses', address: ipv4 },
  { name: 'IPv6 networks', address: ipv6 },
  { name: '60 requests a key', address: (n) => ipv4(Math.floor(n / 60)), options: { max: 60 }, times: 4 },
  { name: 'keys of 1 kB', options: generated, key: (n) => padding + n },
  { name: 'keys cut from 1 kB', options: generated, key: (n) => `${n}${padding}`.slice(0, 40) },
  { name: 'two-byte keys', options: generated, key: (n) => String(n).padEnd(64, 'ж') },
];

function heap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

function measure({ name, options, address, key, times = 1 }) {
  const settings = rateLimitOptions.parse({ enabled: true, windowMs: '1h', ...options });
  const context = { keep: (_name, _settings, create) => create() };
  const limit = rateLimitStage(settings, context)(() => undefined);
  const requests = KEYS * times;
  const step = Math.ceil(requests / 20);
  const before = heap();
  let peak = 0;
  let elapsed = 0;
  // Memory rises and falls as old keys are dropped, so it is sampled along the way.
  for (let from = 0; from < requests; from += step) {
    const start = process.cpuUsage();
    for (let n = from; n < Math.min(from + step, requests); n++) {
      limit({ req: { socket: { remoteAddress: address?.(n) }, key: key?.(n) }, replyHeaders: undefined });
    }
    const { user, system } = process.cpuUsage(start);
    elapsed += user + system;
    peak = Math.max(peak, heap() - before);
  }
  const mib = (bytes) => Number((bytes / 2 ** 20).toFixed(1));
  return {
    name,
    'peak MiB': mib(peak),
    'cap MiB': mib(settings.maxBytes),
    'CPU ns a request': Math.round((elapsed * 1000) / requests),
  };
}

if (process.argv[3] === undefined) {
  // Each case has a process of its own: compiled code can keep an earlier case's keys alive.
  const args = ['--expose-gc', fileURLToPath(import.meta.url), String(KEYS)];
  const rows = CASES.map((_, index) => JSON.parse(execFileSync(process.execPath, [...args, String(index)])));
  console.table(rows);
  if (rows.some((row) => row['peak MiB'] > row['cap MiB'])) process.exitCode = 1;
} else {
  console.log(JSON.stringify(measure(CASES[process.argv[3]])));
}
