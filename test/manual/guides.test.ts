// Runs the samples of the two migration guides, as they are written, beside the programs that they replace.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import express from 'express';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { describe, expect, it } from 'vitest';
import { describeWith, startProcess } from '../support/binaries.js';
import { eventually, send } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { folderWith } from '../support/gateway.js';
import { freePort, listen, makeProxy, startTarget } from '../support/servers.js';

const page = (name) => readFileSync(new URL(`../../docs/${name}.md`, import.meta.url), 'utf8');

/** Each sample before a "becomes:", with the one after it and the heading above them. */
function pairsIn(text) {
  const pairs = text.matchAll(/```\w+\n((?:(?!```).)*)```\n\nbecomes:\n\n```\w+\n(.*?)```/gs);
  return [...pairs].map(({ 1: theirs, 2: ours, index }) => ({
    title: [...text.slice(0, index).matchAll(/^#+ (.*)/gm)].at(-1)[1],
    theirs,
    ours,
  }));
}

const startEcho = () =>
  startTarget((_req, res) =>
    res
      .writeHead(200, { server: 'echo', 'x-powered-by': 'echo', 'set-cookie': 'a=1; Domain=in.test; Path=/' })
      .end(),
  );

/** A case is a request, and what both programs must make of it. `compared` names the headers that must agree too. */
async function compare(urls, target, { cases, compared = [] }) {
  for (const [request, expected, headers = {}] of cases) {
    const [method, path] = request.split(' ');
    const results = [];
    for (const url of urls) {
      const reply = await send(url + path, { method, headers: { host: 'example.com', ...headers } });
      const seen = target.seen.pop();
      results.push({
        outcome: seen ? seen.url : reply.status,
        status: reply.status,
        headers: compared.map((name) => [name, seen?.headers[name], reply.headers[name]]),
      });
    }
    expect(results[1], request).toEqual(results[0]);
    expect(results[0].outcome, request).toBe(expected);
  }
}

describe('the guide from http-proxy-middleware', () => {
  const pairs = pairsIn(page('from-http-proxy-middleware'));
  const checks = {
    'Moving from http-proxy-middleware': {
      cases: [
        ['GET /api/old/a?x=1', '/new/a?x=1'],
        ['POST /api/b', '/b'],
        ['GET /api', '/'],
        ['GET /other', 404],
      ],
      compared: ['host', 'x-tenant', 'server', 'x-forwarded-host', 'x-forwarded-proto'],
    },
    'Keeping your listeners': { cases: [['POST /api/a', '/a']], compared: ['x-tenant', 'server'] },
    'A path filter': {
      cases: [
        ['POST /graphql', '/graphql'],
        ['GET /graphql/a?x=1', '/graphql/a?x=1'],
        ['GET /other', 404],
      ],
    },
    'The bare mount': {
      cases: [
        ['POST /graphql', '/graphql/'],
        ['GET /graphql?x=1', '/graphql/?x=1'],
        ['GET /graphql/a', '/graphql/a'],
      ],
    },
    'A rewrite of every path': {
      cases: [
        ['GET /api', '/v2/'],
        ['GET /api?x=1', '/v2/?x=1'],
        ['GET /api/a', '/v2/a'],
      ],
    },
    'Credentials for the target': {
      cases: [
        ['GET /api/a', '/a'],
        ['GET /api/a', '/a', { authorization: 'Bearer own' }],
      ],
      compared: ['authorization'],
    },
    'One fixed path': {
      cases: [
        ['GET /api/a/b', '/graphql'],
        ['GET /api', '/graphql'],
      ],
    },
    "Cookies and the client's Host": { cases: [['GET /api/a', '/a']], compared: ['host', 'set-cookie'] },
    'Choosing a destination': {
      cases: [
        ['GET /a', '/a'],
        ['GET /a', '/staging/a', { host: 'staging.example.com' }],
      ],
    },
  };

  async function run(sample, target) {
    const source = sample
      .replace(/^(?:import .*|const app = .*)$/gm, '')
      .replaceAll('http://users:3001', target.url);
    const app = express();
    const { code } = transformSync(source, { loader: 'ts' });
    new Function('app', 'createProxyMiddleware', 'createServiceProxy', code)(
      app,
      createProxyMiddleware,
      makeProxy,
    );
    return (await listen(app)).url;
  }

  it('has a check for each recipe', () =>
    expect(pairs.map(({ title }) => title)).toEqual(Object.keys(checks)));

  it.each(pairs)('$title', async ({ title, theirs, ours }) => {
    const target = await startEcho();
    await compare([await run(theirs, target), await run(ours, target)], target, checks[title]);
  });
});

describeWith('nginx', 'the guide from nginx', () => {
  const text = page('from-nginx');
  const pairs = pairsIn(text);
  const api = { host: 'api.example.com' };
  const checks = {
    'Moving from nginx': {
      cases: [
        ['GET /api/users/7?x=1', '/7?x=1'],
        ['POST /api/users/', '/'],
        ['GET /other', 404],
      ],
      compared: ['host', 'x-tenant', 'x-powered-by'],
    },
    'Refusing requests': {
      cases: [
        ['GET /reports/1', '/reports/1'],
        ['HEAD /reports/1', '/reports/1'],
        ['DELETE /reports/1', 403],
        ['POST /%72eports/1', 403],
        ['DELETE /other', '/other'],
        ['GET /v1/a', '/a', api],
        ['GET /v2/a', '/next/a', api],
        ['GET /other', 404, api],
        ['GET /reports/1', 404, api],
      ],
    },
  };

  it('has a check for each recipe', () =>
    expect(pairs.map(({ title }) => title)).toEqual(Object.keys(checks)));

  it.each(pairs)('$title', async ({ title, theirs, ours }) => {
    const target = await startEcho();
    const port = await freePort();
    // A service takes an address only once, so each has a port of its own. They all record in one list.
    const others = await Promise.all(
      [1, 2].map(() => listen((req, res) => target.server.emit('request', req, res))),
    );
    const local = (sample) =>
      sample.replace(/users-(\d):3001/g, (_, n) => `127.0.0.1:${[target, ...others][n - 1].port}`);
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (name) => `${name}_temp_path ${name};`,
    );
    const folder = folderWith({
      'nginx.conf': `daemon off; master_process off; pid nginx.pid; events {}
        http { access_log off; root empty; ${temporary.join(' ')}
        ${local(theirs).replaceAll('listen 8080', `listen 127.0.0.1:${port}`)} }`,
      'breakwater.yaml': local(ours).replace('host: 0.0.0.0, port: 8080', 'host: 127.0.0.1, port: 0'),
    });
    startProcess('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
    const gateway = await startCommand(['start', join(folder, 'breakwater.yaml')]);
    const nginx = `http://127.0.0.1:${port}`;
    await eventually(() => send(nginx));
    target.seen.length = 0;
    await compare([nginx, gateway.url], target, checks[title]);
  });
});
