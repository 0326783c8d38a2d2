import { send } from '../../support/client.js';
import { startProxy, startTarget } from '../../support/servers.js';

export const JSON_TYPE = { 'content-type': 'application/json' };
export const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

/** The status, or for a 400 the paths of its problems. */
export const outcome = (reply) =>
  reply.status === 400 ? reply.json().problems.map(({ path }) => path) : reply.status;

export async function validating(validate, { base = '', ...options } = {}) {
  const target = await startTarget();
  const { url } = await startProxy({ targets: [target.url + base], validate, ...options });
  const get = async (path, headers = {}) => outcome(await send(url + path, { headers }));
  const post = async (path, value, headers: object = JSON_TYPE) => {
    const body = typeof value === 'string' || Buffer.isBuffer(value) ? value : JSON.stringify(value);
    return outcome(await send(url + path, { method: 'POST', headers, body }));
  };
  return { url, seen: target.seen, get, post };
}

export const api = (paths, rest = {}) => ({ openapi: '3.0.3', paths, ...rest });
export const taking = (schema, type = 'application/json') => ({
  post: { requestBody: { required: true, content: { [type]: { schema } } } },
});
