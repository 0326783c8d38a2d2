// Real faults move every series, and what is scraped then fires every shipped alert. A series that nothing counts fails here.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import { join } from 'node:path';
import { handleUpgrades, metrics } from 'breakwater';
import { expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { parse, stringify } from 'yaml';
import { describeWith, tempFolder } from '../support/binaries.js';
import { eventually, send, sendMany } from '../support/client.js';
import { runProgram } from '../support/programs.js';
import { deadUrl, listen, makeProxy, startProxy, startTarget } from '../support/servers.js';
import { SECRET } from '../support/tokens.js';
import { newBroker, post, startWorker } from '../upstream/transport/broker/support.js';

const ALERTS = join(import.meta.dirname, '../../examples/monitoring/alerts.yml');
const on = (settings) => ({ enabled: true, ...settings });
const first = { strategy: (offered) => offered[0] };
const refuse = () => Promise.reject(new Error('down'));

async function causeTrouble() {
  const good = (await startTarget()).url;
  const bad = (await startTarget((_, res) => res.writeHead(503).end())).url;
  const silent = (await startTarget(() => {})).url;
  const slow = (await startTarget((_, res) => setTimeout(() => res.end(), 1100))).url;
  const hit = async (count, options) =>
    sendMany(count, (await startProxy({ targets: [good], ...options })).url);

  makeProxy({ discovery: { provider: { discover: refuse } } });
  makeProxy({ targets: [bad], health: on({ interval: 50, unhealthyThreshold: 1 }) });
  await Promise.all([
    hit(1, { targets: [slow] }),
    hit(1, { targets: [await deadUrl(), good], failover: true, loadBalancing: first }),
    hit(10, { targets: [bad], failover: on({ retryDelay: 1, budget: { ratio: 0.01, minPerSecond: 0 } }) }),
    hit(3, { targets: [bad], circuitBreaker: on({ failureThreshold: 1 }) }),
    hit(30, { targets: [bad, good], outlierDetection: on({ ejectionTime: 60_000 }) }),
    hit(1, { targets: [slow, good], hedging: on({ delay: 10, ratio: 1 }), loadBalancing: first }),
    hit(2, { cache: true }),
    hit(2, { rateLimit: on({ max: 1 }) }),
    hit(1, { rateLimit: on({ store: { hit: refuse } }) }),
    hit(1, { auth: { jwt: { secret: SECRET } } }),
  ]);

  const full = await startProxy({
    targets: [silent],
    concurrency: on({ max: 1, queue: 1, queueTimeout: 60_000 }),
  });
  await Promise.any([1, 2, 3].map(() => send(full.url)));

  const upstream = await listen(http.createServer());
  new WebSocketServer({ server: upstream.server });
  const tunnels = makeProxy({ targets: [upstream.url], ws: true });
  const front = await listen(tunnels);
  handleUpgrades(front.server, tunnels);
  const socket = new WebSocket(front.url.replace('http', 'ws')).on('error', () => {});
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');

  const grpc = makeProxy({ targets: [await deadUrl()], http2: 'always' });
  const session = http2.connect((await listen(http2.createServer(grpc))).url).on('error', () => {});
  onTestFinished(() => session.destroy());
  const call = session.request({ ':method': 'POST', ':path': '/a.B/C', 'content-type': 'application/grpc' });
  await once(call.end(), 'response');

  const broker = { name: 'calc', mode: 'queue' };
  await post(`${(await startProxy({ targets: [newBroker()], broker })).url}/double`, 1);
  const staffed = newBroker();
  await startWorker(staffed, { double: (n) => n * 2 }, { mode: 'queue' });
  await post(`${(await startProxy({ targets: [staffed], broker })).url}/double`, 1);
}

function scrape() {
  const text = metrics.formatPrometheus();
  const samples = [...text.matchAll(/^(\w+\{.*\}) (.+)$/gm)].map(([, series, value]) => ({
    series,
    value: Number(value),
  }));
  const names = [...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
  const still = names.filter((name) => {
    const own = new RegExp(`^${name}(_count)?\\{`);
    const resting = name === 'breakwater_target_healthy' ? 1 : 0;
    return !samples.some(({ series, value }) => own.test(series) && value !== resting);
  });
  return { samples, names, still };
}

describeWith('promtool', 'a gateway in trouble', () => {
  it('moves every series, and fires every alert on them', { timeout: 60_000 }, async () => {
    await causeTrouble();
    await eventually(() => expect(scrape().still).toEqual([]));
    const { samples, names } = scrape();
    expect(names.length).toBeGreaterThan(30);

    // As if the same trouble came every 15 seconds: counters rise by what was scraped, and gauges stay.
    const input_series = samples.map(({ series, value }) => ({
      series,
      values: /_(total|bucket|sum|count)\{/.test(series) ? `0+${value}x64` : `${value}x64`,
    }));
    // Prometheus makes this one itself.
    input_series.push({ series: 'up{job="breakwater"}', values: '0x64' });
    const promql_expr_test = parse(readFileSync(ALERTS, 'utf8')).groups[0].rules.map(({ alert }) => ({
      expr: `group(ALERTS{alertstate="firing", alertname="${alert}"})`,
      eval_time: '16m',
      exp_samples: [{ labels: '{}', value: 1 }],
    }));
    const file = join(tempFolder(), 'test.yml');
    writeFileSync(
      file,
      stringify({ rule_files: [ALERTS], tests: [{ interval: '15s', input_series, promql_expr_test }] }),
    );
    await runProgram('promtool', ['test', 'rules', file]);
  });
});
