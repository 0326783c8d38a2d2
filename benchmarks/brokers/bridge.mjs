// The least that a team would write by hand: node:http and the broker's client, with no policy.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';

const { port, url, name, kind } = JSON.parse(process.argv[2]);
const TIMEOUT = 30_000;

const CLIENTS = {
  async nats() {
    const { connect } = await import('@nats-io/transport-node');
    const nats = await connect({ servers: url, noAsyncTraces: true });
    return async (operation, body) =>
      (await nats.request(`${name}.${operation}`, body, { timeout: TIMEOUT })).data;
  },
  async rabbitmq() {
    const { connect } = await import('amqplib');
    const channel = await (await connect(url, { noDelay: true })).createChannel();
    const { queue: replyTo } = await channel.assertQueue('', { exclusive: true });
    const waiting = new Map();
    const answer = ({ content, properties: { correlationId } }) => {
      waiting.get(correlationId)?.(content);
      waiting.delete(correlationId);
    };
    await channel.consume(replyTo, answer, { noAck: true });
    return (type, body) =>
      new Promise((resolve) => {
        const correlationId = randomUUID();
        waiting.set(correlationId, resolve);
        channel.sendToQueue(name, body, { type, replyTo, correlationId });
      });
  },
  async redis() {
    const { Queue, QueueEvents } = await import('bullmq');
    const connection = { host: '127.0.0.1', port: Number(new URL(url).port) };
    const queue = new Queue(name, { connection }).setMaxListeners(0);
    const events = new QueueEvents(name, { connection }).setMaxListeners(0);
    await events.waitUntilReady();
    return async (operation, body) => {
      const job = await queue.add(operation, JSON.parse(body), { removeOnComplete: { count: 1000 } });
      return JSON.stringify(await job.waitUntilFinished(events, TIMEOUT));
    };
  },
};

const call = await CLIENTS[kind]();
createServer((req, res) => {
  const chunks = [];
  req.on('data', (chunk) => chunks.push(chunk));
  req.on('end', () => {
    call(req.url.slice(1), Buffer.concat(chunks)).then(
      (body) => res.setHeader('content-type', 'application/json').end(body),
      () => res.writeHead(502).end(),
    );
  });
}).listen(port, '127.0.0.1', () => process.send('ready'));
