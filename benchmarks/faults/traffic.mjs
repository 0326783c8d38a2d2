// What the clients ask for. A request follows from its number, so two runs can be compared answer by answer.
import { createHash } from 'node:crypto';

const SESSIONS = 12;
const WORDS = 'amber birch cedar delta ember fjord grove heath inlet jetty knoll ledge marsh'.split(' ');

const digest = (id, encoding) => createHash('md5').update(String(id)).digest(encoding);
const uuid = (id) => digest(id, 'hex').replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
const slug = (id) =>
  [...digest(id).subarray(0, 2 + (id % 3))].map((byte) => WORDS[byte % WORDS.length]).join('-');
const pick = (paths, id) => paths[digest(id)[15] % paths.length];

/** Routes that all take the service's usual time. One request in ten is a POST. */
export function quickTraffic(id, prefix = '') {
  if (id % 10 === 9) return { kind: 'quick', method: 'POST', path: `/orders/${uuid(id)}/payments` };
  const paths = [
    `/users/${id}`,
    `/orders/${uuid(id)}`,
    `/articles/${slug(id)}`,
    `/articles/${slug(id)}/comments`,
  ];
  return { kind: 'quick', method: 'GET', path: prefix + pick(paths, id) };
}

/** Of 100 requests, 8 go to a route that takes 500 ms, 2 are links that work once, and 5 belong to sessions. */
export function mixedTraffic(id, prefix = '') {
  const place = id % 100;
  if (place % 12 === 2 && place < 96)
    return { kind: 'slow', method: 'GET', path: `/articles/${slug(id)}/pdf` };
  if (place % 50 === 7) {
    // Nothing in the last of these shows that it works only once.
    const paths = [`/callback?code=${uuid(id)}`, `/l/${digest(id, 'base64url')}`, `/go/${uuid(id)}`];
    return { kind: 'link', method: 'GET', path: pick(paths, id) };
  }
  if (place % 20 === 5)
    return { kind: 'session', method: 'GET', path: `/cart/${id}`, session: Math.floor(id / 20) % SESSIONS };
  return quickTraffic(id, prefix);
}
