// A service that takes 5 ms, and can be told to misbehave. It notes each arrival on disk, where a kill cannot lose it.
import { mkdirSync, openSync, writeSync } from 'node:fs';
import http from 'node:http';

const { port, log, links, behaviour: initial } = JSON.parse(process.argv[2]);
const arrivals = openSync(log, 'a');
const NORMAL = { work: 5, workers: Infinity, failShare: 0, slowShare: 0, slowRoutes: 0 };
let behaviour = { ...NORMAL, ...initial };
process.on('message', (change) => (behaviour = { ...NORMAL, ...initial, ...change }));

/** Milliseconds that these kinds of request take in place of the usual time. */
const FIXED_WORK = { slow: 500, link: 300 };

const queue = [];
let busy = 0;

function work() {
  while (busy < behaviour.workers && queue.length > 0) {
    const { id, kind, answer } = queue.shift();
    const slow = Math.random() < behaviour.slowShare || (id * 0.618_034) % 1 < behaviour.slowRoutes;
    busy++;
    setTimeout(() => (busy--, answer(), work()), (FIXED_WORK[kind] ?? behaviour.work) + (slow ? 300 : 0));
  }
}

/** The targets share the record of spent links, as they would share a database. */
function spend(id) {
  try {
    mkdirSync(`${links}/${id}`);
    return true;
  } catch (error) {
    if (error.code === 'EEXIST') return false;
    throw error;
  }
}

const server = http.createServer((req, res) => {
  const isCheck = req.url === '/health';
  const { 'x-id': id, 'x-kind': kind, 'x-home': home } = req.headers;
  if (!isCheck) writeSync(arrivals, `${id}\n`);
  req.resume();
  if (Math.random() < behaviour.failShare) return res.writeHead(503).end();
  if (isCheck) return res.end();
  if (kind === 'link' && !spend(id)) return res.writeHead(400).end('This link was used');
  // A session lives in the memory of the target that began it.
  if (home && home !== String(port)) return res.writeHead(401).end('Unknown session');
  queue.push({
    id,
    kind,
    answer: () => res.writeHead(kind === 'link' ? 302 : 200, { 'x-home': port }).end(req.url),
  });
  work();
});
server.keepAliveTimeout = 60_000;
server.listen(port, '127.0.0.1');
