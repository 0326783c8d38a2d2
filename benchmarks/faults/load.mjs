import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

/** A request that has no answer by then is lost. */
const PATIENCE = 5000;

/** Sends at `rate(time)` a second whatever comes back. Latency counts from when each request was due. */
export async function steadyLoad(port, duration, rate, traffic) {
  const agent = new http.Agent({ keepAlive: true, timeout: PATIENCE });
  const startedAt = performance.now();
  const elapsed = () => performance.now() - startedAt;
  const results = [];
  const sessions = new Map();
  for (let id = 0, due = 0; due < duration; id++, due += 1000 / rate(due)) {
    while (due > elapsed()) await sleep(due - elapsed());
    const request = { id, due, ...traffic(id, due) };
    const { method, path, kind, session } = request;
    const headers = { 'x-id': id, 'x-kind': kind };
    if (kind === 'session') Object.assign(headers, { 'x-session': session }, sessions.get(session));
    const answer = ask({ host: '127.0.0.1', port, path, method, headers, agent });
    results.push(
      answer.then(({ status, body, headers }) => {
        if (kind === 'session') follow(sessions, session, status, headers);
        return { ...request, status, body, latency: elapsed() - request.due };
      }),
    );
  }
  return Promise.all(results).finally(() => agent.destroy());
}

/** Keeps the first sign-in of a session, with the gateway's cookie. One that is refused starts again. */
function follow(sessions, session, status, headers) {
  if (status === 401) sessions.delete(session);
  if (status !== 200 || sessions.has(session)) return;
  const cookie = headers['set-cookie']?.[0].split(';')[0];
  sessions.set(session, { 'x-home': headers['x-home'], ...(cookie && { cookie }) });
}

function ask(options) {
  return new Promise((resolve) => {
    const req = http.request(options, (res) => {
      let body = '';
      res.on('data', (chunk) => (body += chunk));
      res.on('close', () =>
        resolve({ status: res.complete ? res.statusCode : 0, body, headers: res.headers }),
      );
    });
    req.on('error', () => resolve({ status: 0 })).on('timeout', () => req.destroy());
    req.end(options.method === 'POST' ? '{"pay":1}' : undefined);
  });
}
