import { scratchFile, start, startScript } from '../support/processes.mjs';

export const GATEWAY_CORE = 0;
/** The load and the targets share the other core. */
export const LOAD_CORE = 1;

const SUMMARY = `
done = function(summary, latency)
  local e = summary.errors
  io.write(string.format('{"requests":%d,"rate":%f,"p99":%f,"errors":%d}', summary.requests, summary.requests / summary.duration * 1e6,
    latency:percentile(99) / 1000, e.connect + e.read + e.write + e.status + e.timeout))
end`;

export const POST = `wrk.method = "POST"; wrk.body = string.rep("x", 1024); wrk.headers["Content-Type"] = "text/plain"`;

const clientsByUrl = new Map();

async function webSocketClients(url, connections) {
  if (!clientsByUrl.has(url)) {
    clientsByUrl.set(url, startScript('throughput/websocket.mjs', { url, connections }, { core: LOAD_CORE }));
    await clientsByUrl.get(url).reply();
  }
  return clientsByUrl.get(url);
}

/** Gives the requests, their number a second, the 99th percentile in milliseconds, and the count of errors and statuses over 399. */
export async function applyLoad(
  { path = '/api/1k', connections = 50, lua = '', websocket, workers },
  origin,
  seconds,
) {
  const url = origin + path;
  if (websocket) return (await webSocketClients(url, connections)).ask({ seconds });
  const args = [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout',
    '2s',
    '-s',
    scratchFile(`${new URL(origin).port}.lua`, lua + SUMMARY),
    url,
  ];
  const wrk = start('wrk', args, {
    core: workers ? undefined : LOAD_CORE,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const output = Buffer.concat(await wrk.stdout.toArray()).toString();
  return JSON.parse(output.slice(output.indexOf('{')));
}

/** In two halves, since the compiler redoes some of its work when connections first close. Gives the count of errors. */
export async function warm(settings, origin, seconds) {
  let errors = 0;
  for (let half = 0; half < 2; half++)
    errors += (await applyLoad(settings, origin, Math.ceil(seconds / 2))).errors;
  return errors;
}
