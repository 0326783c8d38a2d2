import type { ServerResponse } from 'node:http';
import https from 'node:https';
import { listen } from '../../../support/servers.js';

export const SECRET = 'hunter2-s3cr3t';

export function json(res, body, status = 200, headers = {}) {
  res.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
}

/** Ways for any HTTP registry to go wrong. */
export const FAULTS = {
  'an error that quotes the credentials': (req, res) =>
    res
      .writeHead(500, { 'content-type': 'text/plain' })
      .end(`bad ${req.headers.authorization ?? req.headers['x-consul-token']}`),
  'a web page': (_, res) => res.writeHead(200, { 'content-type': 'text/html' }).end('<h1>Welcome</h1>'),
  'broken JSON': (_, res) => res.writeHead(200, { 'content-type': 'application/json' }).end(`[${SECRET}`),
  'JSON of another shape': (_, res) => json(res, { hello: [] }),
  'an empty body': (_, res) => res.end(),
  'a body cut short': (_, res) =>
    res.writeHead(200, { 'content-type': 'application/json' }).write('[', () => res.destroy()),
  'a body that stalls': (_, res) => res.writeHead(200, { 'content-type': 'application/json' }).write('['),
  silence: () => {},
};

/** A loopback server that records its requests, and hands them to a fault instead of `answer` while it has one. */
export async function startRegistry(answer, { tls = undefined, host = undefined } = {}) {
  const seen = [];
  const open = new Set<ServerResponse>();
  let fault;
  const handler = (req, res) => {
    const { pathname: path, searchParams: params } = new URL(req.url, 'http://fake');
    const request = { path, params, query: Object.fromEntries(params), headers: req.headers };
    seen.push(request);
    open.add(res.once('close', () => open.delete(res)));
    if (fault) fault(req, res);
    else answer(request, res);
  };
  const server = await listen(tls ? https.createServer(tls, handler) : handler, { host });
  const fail = (next) => {
    fault = next;
    for (const res of open) res.destroy();
  };
  return { ...server, seen, fail };
}
