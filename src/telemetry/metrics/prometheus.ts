// The families in Prometheus's text format, and as members of a prom-client registry.
import type { Registry } from 'prom-client';
import { FAMILIES, type Family, type Sample } from './families.js';
import type { FiguresById } from './figures.js';

/** prom-client's `Registry`, of whichever copy the program has. */
export interface PromRegistry {
  registerMetric(metric: never): void;
  getSingleMetric(name: string): unknown;
}

/** Written here because prom-client can only format asynchronously. */
export function formatPrometheus(services?: FiguresById): string {
  return FAMILIES.map((family) => formatFamily(family, family.collect(services))).join('');
}

function formatFamily({ name, help, type }: Omit<ProcessFamily, 'samples'>, samples: Sample[]): string {
  const lines = samples.map((sample) => formatSample(name, sample));
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}`;
}

function formatSample(name: string, { suffix = '', labels, value }: Sample): string {
  const pairs = Object.entries(labels).map(
    ([label, text]) => `${label}="${text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`,
  );
  return `${name}${suffix}{${pairs.join(',')}} ${value}\n`;
}

export function register(registry: PromRegistry): void {
  for (const family of FAMILIES) {
    if (!registry.getSingleMetric(family.name)) registry.registerMetric(asPromMetric(family) as never);
  }
}

/** How prom-client joins the workers of a cluster, where a sum would mean nothing. The worst state shows. */
const AGGREGATORS: Record<string, string> = {
  breakwater_hedge_delay_seconds: 'average',
  breakwater_target_latency_seconds: 'average',
  breakwater_target_healthy: 'min',
  breakwater_target_ejected: 'max',
  breakwater_target_circuit_state: 'max',
  breakwater_target_workers: 'max',
  breakwater_target_queue_depth: 'max',
};

function asPromMetric({ name, help, type, collect }: Family): object {
  const aggregator = AGGREGATORS[name] ?? 'sum';
  return {
    name,
    help,
    type,
    aggregator,
    reset() {},
    // An OpenMetrics registry renames counters in place, hence `this.name`.
    get(this: { name: string }) {
      const values = collect().map(({ suffix, labels, value }) => ({
        labels,
        value,
        metricName: suffix && name + suffix,
      }));
      return Promise.resolve({ name: this.name, help, type, aggregator, values });
    },
  };
}

let processRegistry: Registry | undefined;

function ownRegistry(): Registry {
  if (!processRegistry) {
    const client = require('prom-client') as typeof import('prom-client');
    processRegistry = new client.Registry();
    client.collectDefaultMetrics({ register: processRegistry });
    // Gauges with a counter's suffix, which promtool refuses. The same figures are there by type.
    for (const kind of ['handles', 'requests', 'resources'])
      processRegistry.removeSingleMetric(`nodejs_active_${kind}_total`);
  }
  return processRegistry;
}

export const formatProcessMetrics = (): Promise<string> => ownRegistry().metrics();

export interface ProcessFamily {
  name: string;
  help: string;
  type: string;
  samples: Sample[];
}

/** This process's own series as plain data, each with the label `worker`. */
export async function readProcessMetrics(worker: string): Promise<ProcessFamily[]> {
  return (await ownRegistry().getMetricsAsJSON()).map(({ name, help, type, values }) => ({
    name,
    help,
    type: String(type),
    samples: values
      .filter(({ value }) => Number.isFinite(value))
      .map(({ labels, value, metricName = name }: (typeof values)[number] & { metricName?: string }) => ({
        suffix: metricName.slice(name.length),
        labels: {
          ...Object.fromEntries(Object.entries(labels).map(([label, text]) => [label, String(text)])),
          worker,
        },
        value,
      })),
  }));
}

/** The format allows each name once, so the samples of all processes are gathered under it. */
export function formatProcesses(families: ProcessFamily[]): string {
  const samplesOf = (name: string) => families.flatMap((each) => (each.name === name ? each.samples : []));
  const distinct = new Map(families.map((family) => [family.name, family]));
  return [...distinct].map(([name, family]) => formatFamily(family, samplesOf(name))).join('');
}
