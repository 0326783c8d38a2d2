import { execFileSync } from 'node:child_process';
import { needBinary } from './binaries.js';

let made;

/** A self-signed certificate for localhost and 127.0.0.1. */
export const certificate = () => (made ??= certificateFor('localhost', 'DNS:localhost,IP:127.0.0.1'));

/** A new one each time. */
export function certificateFor(name, altNames = `DNS:${name}`) {
  const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${name} -keyout -`;
  const names = ['-addext', `subjectAltName=${altNames}`];
  const pem = execFileSync(needBinary('openssl'), [...args.split(' '), ...names], {
    stdio: 'pipe',
  }).toString();
  const split = pem.indexOf('-----BEGIN CERTIFICATE');
  return { key: pem.slice(0, split), cert: pem.slice(split) };
}
