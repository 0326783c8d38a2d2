import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { grpcClient, unary } from '../support/grpc.mjs';
import {
  freePort,
  listening,
  local,
  scratchFile,
  start,
  startNginx,
  startScript,
} from '../support/processes.mjs';
import { cpuTimeOf, median, verdict } from '../support/report.mjs';
import { FRAMED, MESSAGE, METHOD } from './call.mjs';
import { startGateway } from './gateways.mjs';

const [CONNECTIONS, STREAMS] = [4, 16];
const PAGE = 'x'.repeat(1024);

async function h2load(port, grpc, length) {
  const call = [
    '-d',
    scratchFile('call', FRAMED),
    '-H',
    'content-type: application/grpc',
    '-H',
    'te: trailers',
  ];
  const args = [
    '-c',
    CONNECTIONS,
    '-m',
    STREAMS,
    '-N',
    5,
    ...length,
    ...(grpc ? call : []),
    local(port) + (grpc ? METHOD : '/'),
  ];
  const output = await text(
    start('h2load', args.map(String), { stdio: ['ignore', 'pipe', 'inherit'] }).stdout,
  );
  const figure = (pattern) => Number(pattern.exec(output)?.[1]);
  return {
    output,
    rate: figure(/([\d.]+) req\/s/),
    succeeded: figure(/(\d+) 2xx/),
    bytes: figure(/\((\d+)\) data/),
  };
}

/** h2load does not read trailers, so a real client makes calls beside it until `load` ends. */
async function checkCalls({ name, port }, load) {
  const client = grpcClient(port);
  do {
    const status = await unary(client, METHOD, MESSAGE);
    if (status !== 'OK') throw new Error(`A call through ${name} ended with ${status}`);
  } while (!(await Promise.race([load, sleep(100)])));
  client.close();
}

/** A round is a fixed number of requests, so that the bytes received can be checked exactly. */
async function round(gateway, grpc, seconds) {
  const count = Math.max(CONNECTIONS * STREAMS, Math.round(gateway.pace * seconds));
  const before = cpuTimeOf(gateway.pid);
  const load = h2load(gateway.port, grpc, ['-n', count]);
  const [{ output, rate, succeeded, bytes }] = await Promise.all([load, grpc && checkCalls(gateway, load)]);
  const cpu = (cpuTimeOf(gateway.pid) - before) / count;
  if (succeeded !== count || bytes !== count * (grpc ? FRAMED : PAGE).length)
    throw new Error(`Not every request through ${gateway.name} got a whole reply:\n${output}`);
  gateway.pace = rate;
  return { rate, cpu, busy: (rate * cpu) / 1e6 };
}

/** `goal` is the share of Caddy's rate that Breakwater should reach. */
export async function rates({ grpc, goal }, quick) {
  const port = await freePort();
  const target = grpc
    ? startScript('http2/fast-target.mjs', { port })
    : startNginx('target', `server { listen 127.0.0.1:${port}; location / { return 200 "${PAGE}"; } }`);
  await listening(port);
  const direct = await h2load(port, grpc, [
    '-D',
    '500ms',
    ...(grpc ? [] : ['--h1', '-c', CONNECTIONS * STREAMS, '-m', 1]),
  ]);
  const gateways = [];
  for (const name of ['Breakwater', 'nginx', 'Caddy']) {
    const gateway = await startGateway(name, [port], { grpc });
    // Only Node has code to compile while it runs.
    const warmUp = name === 'Breakwater' ? '6s' : '1500ms';
    const { rate } = await h2load(gateway.port, grpc, ['-D', quick ? '300ms' : warmUp]);
    gateways.push({ ...gateway, pace: rate, rounds: [] });
  }
  for (let turn = 0; turn < (quick ? 1 : 3); turn++)
    for (const gateway of [...gateways.slice(turn), ...gateways.slice(0, turn)])
      gateway.rounds.push(await round(gateway, grpc, quick ? 0.3 : 1.4));
  await Promise.all([target, ...gateways].map((each) => each.stop()));

  const typical = ({ rounds }, figure) => median(rounds.map((each) => each[figure]));
  return gateways.map((gateway, index) => {
    const share = typical(gateway, 'rate') / typical(gateways.at(-1), 'rate');
    return {
      gateway: gateway.name,
      'requests a second': typical(gateway, 'rate').toFixed(0),
      'to Caddy': share.toFixed(2),
      'CPU per request, µs': typical(gateway, 'cpu').toFixed(0),
      'core busy': `${(100 * typical(gateway, 'busy')).toFixed(0)}%`,
      'target alone': direct.rate.toFixed(0),
      goal: index === 0 && !quick ? verdict(share >= goal) : '',
    };
  });
}
