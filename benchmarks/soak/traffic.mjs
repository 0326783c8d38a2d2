import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';

export const pick = (choices) => choices[Math.floor(Math.random() * choices.length)];
const UPLOAD = Buffer.alloc(100_000);
const USUAL = ['small', 'small', 'small', 'cached', 'cached', 'large', 'echo'];
const AWKWARD = ['slow', 'busy', 'cut', 'silent'];

const SUM = Buffer.from('[1,2]');

export function nextRequest() {
  if (Math.random() < 0.1) return { method: 'POST', path: '/broker/sum', body: SUM };
  const route = pick(Math.random() < 0.03 ? AWKWARD : USUAL);
  const query = route === 'cached' ? `?${Math.floor(Math.random() ** 8 * 1e6)}` : '';
  const method = route === 'echo' ? pick(['POST', 'PUT']) : 'GET';
  return {
    method,
    path: `/${pick(['main', 'main', 'main', 'passing', 'http-proxy', 'http2'])}/${route}${query}`,
    body: method === 'GET' ? undefined : UPLOAD,
  };
}

export const SUCCESSES = ['main', 'passing', 'http-proxy', 'http2', 'broker'].map((name) => `${name} 200`);

function request(origin, agent) {
  const { method, path, body } = nextRequest();
  // A success names its service, which shows that each transport carried traffic.
  const outcomeOf = (status) => (status === 200 ? `${path.split('/')[1]} 200` : status);
  const signal = Math.random() < 0.05 ? AbortSignal.timeout(pick([0, 2, 20])) : undefined;
  return new Promise((resolve) => {
    const req = http.request(origin + path, { method, agent, signal }, (res) => {
      res.on('close', () => resolve(res.complete ? outcomeOf(res.statusCode) : 'cut')).resume();
    });
    req.on('error', () => resolve(signal ? 'aborted' : 'cut')).end(body);
  });
}

async function tunnel(origin) {
  const socket = new WebSocket(`${origin}/${pick(['main', 'http-proxy'])}/small`).on('error', () => {});
  if (!(await once(socket, 'open').catch(() => {}))) return 'tunnel refused';
  socket.send('hello');
  await sleep(pick([0, 20, 200]));
  socket[pick(['close', 'terminate'])]();
  return 'tunnel';
}

/** Runs 30 HTTP clients and 5 WebSocket clients for `duration`, adding to the count of each outcome. */
export async function mixedTraffic(origin, duration, outcomes) {
  const agent = new http.Agent({ keepAlive: true });
  const end = performance.now() + duration;
  const client = async (_, index) => {
    while (performance.now() < end) {
      const outcome = await (index < 5 ? tunnel(origin) : request(origin, agent));
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    }
  };
  await Promise.all(Array.from({ length: 35 }, client));
  agent.destroy();
}
