// The gateway and the requests that the release was recorded with, and that today's build is given again.
import { createHmac } from 'node:crypto';

export const SECRET = 'a-secret-that-is-only-used-in-these-tests';
export const HOUR = 3_600_000;
export const BYTES = Buffer.from(Array.from({ length: 256 }, (_, index) => index));

export const gatewayConfig = (redis, target) => ({
  listen: { port: 0 },
  admin: { port: 0 },
  redis,
  registration: { secret: SECRET, hmac: true, ttl: HOUR },
  services: {
    pages: { targets: [target], cache: { enabled: true, perUser: true } },
    few: { targets: [target], rateLimit: { enabled: true, max: 5, windowMs: HOUR } },
    many: { targets: [target], rateLimit: { enabled: true, max: 1000, windowMs: HOUR } },
    signed: { targets: [target], serviceToken: { secret: SECRET, expire: 3600 } },
    gauges: { targets: [target], hedging: true, concurrency: true },
  },
  routes: [{ byName: 'all' }],
});

/** Each is a path, the request's headers, and the status, headers and body that the target gave. */
export const PAGES = [
  ['/text?b=2&a=1', {}, 200, { 'content-type': 'text/plain; charset=utf-8', etag: '"one"' }, 'Grüße'],
  ['/bytes', {}, 200, { 'content-type': 'application/octet-stream', link: ['</a>', '</b>'] }, BYTES],
  ['/varied', { 'accept-language': 'en' }, 200, { vary: 'Accept-Language' }, 'Hello'],
  ['/varied', { 'accept-language': 'fr' }, 200, { vary: 'Accept-Language' }, 'Bonjour'],
  ['/mine', { authorization: 'Bearer ada' }, 200, {}, 'Ada'],
  ['/mine', { authorization: 'Bearer bob' }, 200, {}, 'Bob'],
  ['/moved', {}, 301, { location: 'https://elsewhere.test/new' }, ''],
  ['/empty', {}, 204, {}, ''],
];

export const INSTANCE = {
  name: 'orders',
  id: 'a',
  host: '127.0.0.1',
  port: 3001,
  pid: 7,
  meta: { zone: 'é' },
};

let nonces = 0;

/** A call to the registration API, as arguments for `fetch` below its path. */
export function signed(path, value) {
  const [method, body] = value ? ['POST', JSON.stringify(value)] : ['GET', undefined];
  const timestamp = String(Math.floor(Date.now() / 1000));
  const nonce = `nonce-${process.pid}-${++nonces}`;
  const text = [method, path, timestamp, nonce, body ?? ''].join('\n');
  const headers = {
    'content-type': 'application/json',
    'x-breakwater-timestamp': timestamp,
    'x-breakwater-nonce': nonce,
    'x-breakwater-signature': createHmac('sha256', SECRET).update(text).digest('hex'),
  };
  return { method, headers, body };
}
