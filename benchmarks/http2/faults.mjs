import { setTimeout as sleep } from 'node:timers/promises';
import { grpcClient, unary } from '../support/grpc.mjs';
import { freePorts, listening, startScript } from '../support/processes.mjs';
import { quantile, verdict } from '../support/report.mjs';
import { METHOD } from './call.mjs';
import { startGateway } from './gateways.mjs';

const RATE = 300;

/** Calls at a fixed rate whatever comes back. Latency counts from when each call was due. */
async function steadyCalls(port, duration) {
  const client = grpcClient(port);
  const startedAt = performance.now();
  const elapsed = () => performance.now() - startedAt;
  const calls = [];
  for (let id = 0; id < (duration * RATE) / 1000; id++) {
    const due = (id * 1000) / RATE;
    while (due > elapsed()) await sleep(due - elapsed());
    calls.push(
      unary(client, METHOD, Buffer.from(`call ${id}`)).then((status) => ({
        status,
        due,
        latency: elapsed() - due,
      })),
    );
  }
  return Promise.all(calls).finally(() => client.close());
}

async function run(name, { fault, lasts }, quick) {
  const [faultAt, duration] = quick ? [500, 1500] : [2000, 2000 + lasts];
  const ports = await freePorts(3);
  const targets = ports.map((port) => startScript('http2/target.mjs', { port }));
  await Promise.all(ports.map(listening));
  const gateway = await startGateway(name, ports, { grpc: true, resilient: true });
  const [calls] = await Promise.all([
    steadyCalls(gateway.port, duration),
    sleep(faultAt).then(() => fault(targets[0])),
  ]);
  await Promise.all([gateway, ...targets].map((each) => each.stop()));
  const latencies = calls.filter(({ due }) => due >= faultAt).map(({ latency }) => latency);
  const lost = calls.map(({ status }) => status).filter((status) => status !== 'OK');
  return { name, calls: calls.length, lost, p50: quantile(latencies, 0.5), p99: quantile(latencies, 0.99) };
}

/** `goal` is the most that Breakwater's p99 may be, as a share of nginx's. */
export async function faults({ goal = Infinity, ...scenario }, quick) {
  const [ours, peer] = [await run('Breakwater', scenario, quick), await run('nginx', scenario, quick)];
  const met = ours.lost.length === 0 && ours.p99 <= peer.p99 * goal;
  return [ours, peer].map(({ name, calls, lost, p50, p99 }, index) => ({
    gateway: name,
    calls,
    lost: `${lost.length} ${[...new Set(lost)].join(', ')}`.trim(),
    'p50, ms': p50.toFixed(0),
    'p99, ms': p99.toFixed(0),
    goal: index === 0 && !quick ? verdict(met) : '',
  }));
}
