// Work that is bound by the gateway's CPU: TLS, a JWT and gzip. The target only sends a constant from memory.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import https from 'node:https';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { need, scratch } from '../support/processes.mjs';
import { SECRET, token } from './edge.mjs';

/** Just under 4 KB, the longest text that nginx takes in its config. */
export const DOCUMENT = JSON.stringify(
  Array.from({ length: 56 }, (_, index) => ({
    id: ((index + 1) * 2654435761).toString(36),
    title: `Enamel mug, size ${index}`,
    price: (index * 37) % 101,
  })),
);

const HEADERS = { Authorization: `Bearer ${token}`, 'Accept-Encoding': 'gzip' };

export const SECURE = { auth: { jwt: { secret: SECRET } }, compress: true };
export const SECURE_LOAD = {
  secure: true,
  // Each turn opens its connections anew, and more handshakes would weigh on a turn of one second.
  connections: 16,
  path: '/api/json',
  lua: Object.entries(HEADERS)
    .map(([name, value]) => `wrk.headers["${name}"] = "${value}"`)
    .join('\n'),
};

export function certificate() {
  const [certFile, keyFile] = ['cert.pem', 'key.pem'].map((name) => join(scratch, name));
  if (!existsSync(certFile)) {
    need('openssl');
    const args =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench -addext subjectAltName=IP:127.0.0.1';
    execFileSync('openssl', [...args.split(' '), '-out', certFile, '-keyout', keyFile], { stdio: 'ignore' });
  }
  return { certFile, keyFile };
}

/** wrk reads only the status, so it would not notice a gateway that skipped the token or the compression. */
export async function checkSecure(origin) {
  const ca = readFileSync(certificate().certFile);
  const get = async (headers) =>
    (await once(https.get(origin + SECURE_LOAD.path, { ca, headers, agent: false }), 'response'))[0];
  assert.equal((await get({})).resume().statusCode, 401);
  assert.equal(gunzipSync(Buffer.concat(await (await get(HEADERS)).toArray())).toString(), DOCUMENT);
}
