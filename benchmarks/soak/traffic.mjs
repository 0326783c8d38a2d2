import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { clients } from './clients.mjs';

export const pick = (choices) => choices[Math.floor(Math.random() * choices.length)];
const UPLOAD = Buffer.alloc(100_000);
const USUAL = ['small', 'small', 'small', 'cached', 'cached', 'large', 'echo'];
const AWKWARD = ['slow', 'busy', 'cut', 'silent'];

const SUM = Buffer.from('[1,2]');
export const BROKERS = ['nats', 'rabbitmq', 'redis'];
/** Each broker has a service for calls, one for jobs and one for events. */
const MESSAGES = ['call/sum', 'call/sum', 'jobs/sum', 'events/ticks/next'];

export function nextRequest() {
  if (Math.random() < 0.15) return { method: 'POST', path: `/${pick(BROKERS)}-${pick(MESSAGES)}`, body: SUM };
  const route = pick(Math.random() < 0.03 ? AWKWARD : USUAL);
  const query = route === 'cached' ? `?${Math.floor(Math.random() ** 8 * 1e6)}` : '';
  const method = route === 'echo' ? pick(['POST', 'PUT']) : 'GET';
  return {
    method,
    path: `/${pick(['main', 'main', 'main', 'passing', 'http-proxy', 'http2'])}/${route}${query}`,
    body: method === 'GET' ? undefined : UPLOAD,
  };
}

export const SUCCESSES = [
  ...['main', 'passing', 'http-proxy', 'http2'].map((name) => `${name} 200`),
  ...BROKERS.flatMap((name) => [
    `${name}-call 200`,
    `${name}-jobs 202`,
    `${name}-events 202`,
    `${name} event read`,
  ]),
];

/** The client, method and path, without the query. */
export const nameOf = (client, { method, path }) => `${client} ${method} ${path.split('?')[0]}`;

function request(origin, agent, { method, path, body }) {
  // A success names its service, which shows that each transport carried traffic.
  const outcomeOf = (status) => (status < 300 ? `${path.split('/')[1]} ${status}` : status);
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

/** Reads an event stream for a moment, and then drops it. */
function follow(origin, broker) {
  return new Promise((resolve) => {
    const options = { agent: false, headers: { accept: 'text/event-stream' } };
    const req = http.get(`${origin}/${broker}-events/ticks/*`, options, (res) => {
      let outcome = res.statusCode === 200 ? 'no event read' : res.statusCode;
      res.on('data', (chunk) => chunk.includes(SUM) && (outcome = `${broker} event read`));
      res.on('close', () => resolve(outcome));
      setTimeout(() => req.destroy(), pick([0, 200, 1000]));
    });
    req.on('error', () => resolve('cut'));
  });
}

/** Runs 30 HTTP, 5 WebSocket and 3 event stream clients for `duration`, adding to the count of each outcome. */
export async function mixedTraffic(origin, duration, outcomes) {
  const agent = new http.Agent({ keepAlive: true });
  const end = performance.now() + duration;
  const plain = (next = nextRequest()) => [nameOf('HTTP/1.1', next), request(origin, agent, next)];
  await Promise.all([
    ...clients(30, plain, end, outcomes),
    ...clients(5, () => ['WebSocket', tunnel(origin)], end, outcomes),
    ...BROKERS.flatMap((name) =>
      clients(1, () => [`${name} event stream`, follow(origin, name)], end, outcomes),
    ),
  ]);
  agent.destroy();
}
