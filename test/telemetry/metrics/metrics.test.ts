import { spawnSync } from 'node:child_process';
import { metrics } from 'breakwater';
import { AggregatorRegistry, Registry } from 'prom-client';
import { describe, expect, it } from 'vitest';
import { describeWith, findBinary } from '../../support/binaries.js';
import { eventually, send, sendMany } from '../../support/client.js';
import { deadUrl, gate, listen, makeProxy, startProxy, startTarget } from '../../support/servers.js';
import { settled } from '../../support/wire.js';

const ODD_ID = 'a "b" \\ \n é';
const samples = (text) => text.split('\n').filter((line) => line.startsWith('breakwater_'));

async function served(options = {}) {
  const target = await startTarget((req, res) => res.writeHead(Number(req.url.slice(1, 4))).end());
  const started = await startProxy({ targets: [target.url], ...options });
  for (const status of [200, 200, 404, 500]) await send(`${started.url}/${status}/client-text`);
  await settled(started.proxy);
  return { ...started, target };
}

describe('metrics.get', () => {
  it('counts requests and errors in a plain copy', async () => {
    const { serviceId, target } = await served();
    const figures = metrics.get(serviceId);
    expect(figures).toMatchObject({
      requests: 4,
      errors: 1,
      inFlight: 0,
      cacheHits: 0,
      cacheMisses: 0,
      rateLimited: 0,
    });
    expect(figures.targets).toMatchObject({ [target.url]: { requests: 4, failures: 1, healthy: true } });
    const { mean, p50, p95, p99 } = figures.latency;
    expect(0 < p50 && p50 <= p95 && p95 <= p99 && mean <= p99).toBe(true);
    expect(JSON.parse(JSON.stringify(metrics.getAll()))).toEqual({ [serviceId]: figures });
    figures.requests = 0;
    expect([metrics.get(serviceId).requests, metrics.get('constructor')]).toEqual([4, undefined]);
  });

  it('counts retries, failovers and requests under way', async () => {
    const release = gate();
    const target = await startTarget((_req, res) => release.then(() => res.end()));
    const { url, serviceId } = await startProxy({
      targets: [await deadUrl()],
      failover: { enabled: true, failoverTargets: [target.url] },
    });
    const reply = send(url);
    await eventually(() =>
      expect(metrics.get(serviceId)).toMatchObject({ inFlight: 1, retries: 1, failovers: 1, errors: 0 }),
    );
    release.open();
    await reply;
  });

  it('adds up proxies that share an id, until the last one closes', async () => {
    const { target, proxy } = await served({ serviceId: 'shared' });
    const second = await startProxy({ serviceId: 'shared', targets: [target.url] });
    await sendMany(2, `${second.url}/200`);
    expect(metrics.get('shared')).toMatchObject({ requests: 6, targets: { [target.url]: { requests: 6 } } });
    const series = samples(metrics.formatPrometheus()).map((line) => line.split(' ')[0]);
    expect(series).toEqual([...new Set(series)]);
    await proxy.close();
    expect(metrics.get('shared').requests).toBe(6);
    await second.proxy.close();
    expect(metrics.getAll()).toEqual({});
  });
});

describe('formatPrometheus', () => {
  it('has the counts and no client text', async () => {
    const { target } = await served({ serviceId: 'users' });
    const text = metrics.formatPrometheus();
    expect(samples(text)).toEqual(
      expect.arrayContaining([
        'breakwater_requests_total{service="users"} 4',
        'breakwater_responses_total{service="users",status="2xx"} 2',
        'breakwater_responses_total{service="users",status="4xx"} 1',
        'breakwater_request_duration_seconds_bucket{service="users",le="+Inf"} 4',
        'breakwater_request_duration_seconds_count{service="users"} 4',
        `breakwater_target_failures_total{service="users",target="${target.url}"} 1`,
      ]),
    );
    expect(text).not.toContain('client-text');
  });

  it('escapes labels', () => {
    makeProxy({ serviceId: ODD_ID, targets: ['http://127.0.0.1:1'] });
    expect(metrics.formatPrometheus()).toContain(
      String.raw`breakwater_requests_total{service="a \"b\" \\ \n é"} 0`,
    );
  });

  it("drops a removed target's series, and a closed service's", async () => {
    const { proxy, target } = await served();
    proxy.setTargets(['http://127.0.0.1:1/other']);
    expect(metrics.formatPrometheus()).not.toContain(`"${target.url}"`);
    await proxy.close();
    expect(samples(metrics.formatPrometheus())).toEqual([]);
  });
});

describe('register', () => {
  it.each([Registry.PROMETHEUS_CONTENT_TYPE, Registry.OPENMETRICS_CONTENT_TYPE])(
    'gives the same series as %s',
    async (type) => {
      const registry = new Registry<typeof type>();
      registry.setContentType(type);
      metrics.register(registry);
      metrics.register(registry);
      await served({ serviceId: ODD_ID });
      for (let scrape = 0; scrape < 2; scrape++) {
        expect(samples(await registry.metrics())).toEqual(samples(metrics.formatPrometheus()));
        registry.resetMetrics();
      }
      const name = type.includes('openmetrics') ? 'breakwater_requests' : 'breakwater_requests_total';
      expect(await registry.metrics()).toContain(`# TYPE ${name} counter\n`);
    },
  );

  it('works with default labels, merging and aggregation', async () => {
    await served({ serviceId: 'users' });
    const registry = new Registry();
    metrics.register(registry);
    const merged = Registry.merge([registry]);
    merged.setDefaultLabels({ zone: 'a' });
    expect(await merged.metrics()).toContain('breakwater_requests_total{service="users",zone="a"} 4');
    const worker = await registry.getMetricsAsJSON();
    const cluster = await AggregatorRegistry.aggregate([worker, worker]).metrics();
    expect(cluster).toContain('breakwater_request_duration_seconds_count{service="users"} 8');
    expect(cluster).toMatch(/^breakwater_target_healthy\{.*\} 1$/m);
  });
});

describeWith('promtool', 'the handler', () => {
  it('serves the series with process metrics, and promtool accepts them', async () => {
    await served({ serviceId: ODD_ID, resilience: true, concurrency: true });
    const { headers, text } = await send((await listen(metrics.handler)).url);
    expect(headers['content-type']).toBe('text/plain; version=0.0.4; charset=utf-8');
    expect(text).toMatch(/^breakwater_requests_total.* 4$[^]*^process_cpu_seconds_total /m);
    const checked = spawnSync(findBinary('promtool'), ['check', 'metrics'], {
      input: text,
      encoding: 'utf8',
    });
    expect([checked.status, checked.stderr]).toEqual([0, '']);
  });
});
