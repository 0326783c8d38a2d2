// The files in examples/monitoring, against a real Prometheus.
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createGateway } from 'breakwater';
import { expect, it, onTestFinished } from 'vitest';
import { parse, stringify } from 'yaml';
import { FAMILIES } from '../../src/telemetry/metrics/families.js';
import { describeWith, startProcess, tempFolder } from '../support/binaries.js';
import { eventually, send } from '../support/client.js';
import { freePort, startTarget } from '../support/servers.js';

const example = (name) => join(import.meta.dirname, '../../examples/monitoring', name);
const read = (name) => parse(readFileSync(example(name), 'utf8'));
const dashboard = read('grafana-dashboard.json');
const { rules } = read('alerts.yml').groups[0];

/** What Grafana does to a query before it sends it. */
const interpolate = (query) =>
  query.replaceAll('$job', 'breakwater').replaceAll('$service', '.+').replaceAll('$__rate_interval', '1m');

async function promtool(...args) {
  const { exited, output } = startProcess('promtool', args);
  expect(await exited, output.stdout + output.stderr).toBe(0);
}

/** Runs the example's config, changed only in its address, pace and token. Returns a function that calls the API. */
async function startPrometheus(adminUrl, credentials) {
  const folder = tempFolder();
  const config = read('prometheus.yml');
  config.global = { scrape_interval: '1s', evaluation_interval: '1s' };
  Object.assign(config.scrape_configs[0], {
    static_configs: [{ targets: [new URL(adminUrl).host] }],
    authorization: { credentials },
  });
  writeFileSync(join(folder, 'prometheus.yml'), stringify(config));
  copyFileSync(example('alerts.yml'), join(folder, 'alerts.yml'));
  const address = `127.0.0.1:${await freePort()}`;
  const flags = [
    '--config.file=prometheus.yml',
    '--storage.tsdb.path=data',
    `--web.listen-address=${address}`,
  ];
  startProcess('prometheus', flags, { cwd: folder });
  return async (path, parameters = {}) => {
    const reply = (await send(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)).json();
    expect(reply, JSON.stringify(parameters)).toMatchObject({ status: 'success' });
    return reply.data;
  };
}

describeWith(['prometheus', 'promtool'], 'the monitoring examples', () => {
  it('have queries that all give data from a running gateway', { timeout: 90_000 }, async () => {
    const targets = [(await startTarget()).url];
    const gateway = createGateway({
      listen: { port: 0 },
      admin: { port: 0, token: 'sesame' },
      services: { users: { targets, resilience: true, cache: true, concurrency: true } },
      routes: [{ path: '/', service: 'users' }],
    });
    onTestFinished(() => gateway.close({ timeout: 0 }));
    const { url, adminUrl } = await gateway.listen();
    const api = await startPrometheus(adminUrl, 'sesame');
    const values = async (query) =>
      (await api('query', { query })).result.map(({ value }) => Number(value[1]));
    await eventually(async () => {
      await send(url);
      expect((await values('rate(breakwater_responses_total{status="2xx"}[1m])'))[0]).toBeGreaterThan(0);
    }, 60_000);

    const panels = dashboard.panels.flatMap(({ targets = [] }) =>
      targets.map(({ expr }) => interpolate(expr)),
    );
    // An alert's own query is empty while all is well, so its thresholds are made to give 0 or 1.
    const alerts = rules.map(({ expr }) => expr.replace(/(>|==) (?=\d)/g, '$1 bool '));
    expect(panels.length).toBeGreaterThan(30);
    for (const query of [...panels, ...alerts]) {
      const found = await values(query);
      expect(found.length > 0 && found.every(Number.isFinite), query).toBe(true);
    }
    for (const { query } of dashboard.templating.list.filter(({ type }) => type === 'query')) {
      const [, series, label] = /^label_values\((.*), (\w+)\)$/.exec(interpolate(query));
      expect(await api(`label/${label}/values`, { 'match[]': series })).toHaveLength(1);
    }
    await eventually(async () => {
      const [group] = (await api('rules')).groups;
      expect(group.rules.map(({ health }) => health)).toEqual(rules.map(() => 'ok'));
    });
  });

  it('pass promtool', () =>
    promtool('check', 'config', '--lint=all', '--lint-fatal', example('prometheus.yml')));

  it('have alerts that fire for a failing service, and not for a sound one', async () => {
    const series = (name, sound, failing, labels = '') => [
      { series: `breakwater_${name}{service="sound"${labels}}`, values: sound },
      { series: `breakwater_${name}{service="failing"${labels}}`, values: failing },
    ];
    const counters = FAMILIES.map(({ name }) => name.replace('breakwater_', '')).filter((name) =>
      /^(retries_denied|overloaded|\w+_errors)_total$/.test(name),
    );
    const input_series = [
      { series: 'up{job="breakwater", instance="sound"}', values: '1x20' },
      { series: 'up{job="breakwater", instance="failing"}', values: '0x20' },
      ...series('responses_total', '0+600x20', '0+600x20'),
      ...series('errors_total', '0+6x20', '0+60x20'),
      ...series('request_duration_seconds_bucket', '0+600x20', '0+60x20', ', le="1"'),
      ...series('request_duration_seconds_bucket', '0+600x20', '0+600x20', ', le="5"'),
      ...series('request_duration_seconds_bucket', '0+600x20', '0+600x20', ', le="+Inf"'),
      ...series('target_healthy', '1x20', '0x20', ', target="a"'),
      ...series('target_healthy', '1x20', '1x20', ', target="b"'),
      ...series('target_circuit_state', '0x20', '0x20', ', target="a"'),
      ...series('target_circuit_state', '0x20', '2 1 2 2 1 2x15', ', target="b"'),
      { series: 'breakwater_requests_total{service="sound"}', values: '0+600x20' },
      { series: 'breakwater_requests_total{service="without-targets"}', values: '0x20' },
      // One passing error is no reason for an alert.
      ...counters.flatMap((name) => series(name, '0x12 1x7', '0+5x20')),
    ];
    const firing = (filter, count) => ({
      expr: `count(ALERTS{alertstate="firing", ${filter}}) or vector(0)`,
      eval_time: '16m',
      exp_samples: [{ labels: '{}', value: count }],
    });
    const promql_expr_test = [
      ...rules.map(({ alert }) => firing(`alertname="${alert}"`, alert === 'BreakwaterServiceDown' ? 2 : 1)),
      firing('service="sound"', 0),
      firing('instance="sound"', 0),
    ];
    const file = join(tempFolder(), 'test.yml');
    const tests = [{ interval: '1m', input_series, promql_expr_test }];
    writeFileSync(file, stringify({ rule_files: [example('alerts.yml')], tests }));
    await promtool('test', 'rules', file);
  });
});
