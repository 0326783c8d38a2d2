// Clients that stop reading must cost the others no event, and the gateway no memory.
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { verdict } from '../support/report.mjs';
import { post, startServer } from './programs.mjs';

const STALLED = 10;
/** Together they are more than the system's socket buffers and the gateway's own hold for one client. */
const [EVENTS, EVENT_BYTES] = [200, 32 * 1024];
/** Each event has one, and nothing else in the stream does. */
const MARK = '^';
const TIME_LIMIT = 20_000;
const MIB = 2 ** 20;
const ALLOWED_GROWTH = 5 * MIB;

const buffer = Buffer.alloc(256 * 1024);

async function connect(port, reads) {
  const client = { events: 0 };
  const callback = (length) => {
    const chunk = buffer.subarray(0, length);
    for (let at = chunk.indexOf(MARK); at >= 0; at = chunk.indexOf(MARK, at + 1)) client.events++;
    client.socket.emit('read');
    return reads;
  };
  client.socket = net
    .connect({ port, host: '127.0.0.1', onread: { buffer, callback } })
    .on('error', () => {});
  client.socket.write('GET /ticks/* HTTP/1.1\r\nhost: bench\r\naccept: text/event-stream\r\n\r\n');
  await once(client.socket, 'read');
  return client;
}

export async function events({ url }, { smoke }) {
  const broker = { name: 'events', mode: 'events', subscribe: ['ticks.*'] };
  const gateway = await startServer('gateway.mjs', { url, broker }, { flags: ['--expose-gc'] });
  const clients = [];
  while (clients.length < (smoke ? 30 : 1000))
    clients.push(await connect(gateway.port, clients.length >= STALLED));
  const readers = clients.slice(STALLED);

  const deadline = Date.now() + TIME_LIMIT;
  const samples = [];
  let published = 0;
  while (published < EVENTS && Date.now() < deadline) {
    const status = await post(`${gateway.url}/ticks/next`, MARK.padEnd(EVENT_BYTES, 'x'));
    if (status !== 202) throw new Error(`An event got ${status}`);
    published++;
    // The readers share one process, so the next event waits for them.
    while (readers.some((client) => client.events < published) && Date.now() < deadline + 2000)
      await sleep(1);
    if (published % 20 === 0) samples.push(await gateway.ask('usage'));
  }
  const last = await gateway.ask('usage');
  await gateway.stop();
  for (const { socket } of clients) socket.destroy();

  const complete = readers.filter((client) => client.events === published).length;
  const bytes = [...samples, last].map((sample) => sample.bytes);
  return {
    events: published,
    'readers with all': `${complete} of ${readers.length}`,
    dropped: clients.length - last.streams,
    'MiB early': (bytes[0] / MIB).toFixed(1),
    'MiB at most': (Math.max(...bytes) / MIB).toFixed(1),
    'MiB at the end': (last.bytes / MIB).toFixed(1),
    target: verdict(
      published === EVENTS && complete === readers.length && last.bytes - bytes[0] < ALLOWED_GROWTH,
    ),
  };
}
