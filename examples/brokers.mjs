// A call, a job and a chain of events, from HTTP to services that listen on a broker.
//   node examples/brokers.mjs                        the broker inside this process
//   node examples/brokers.mjs nats://127.0.0.1:4222  or amqp://..., or redis://...
import { once } from 'node:events';
import express from 'express';
import { createBrokerService, createServiceProxy } from 'breakwater';

const url = process.argv[2] ?? 'memory://';

// In production, each of these three is a program of its own.
const calc = await createBrokerService({ name: 'calc', url });
await calc.handle('sum', ([a, b]) => a + b);
await calc.handle('divide', ([a, b]) => {
  if (b === 0) throw Object.assign(new Error('Cannot divide by zero'), { status: 422 });
  return a / b;
});

const orders = await createBrokerService({ name: 'orders', url, mode: 'queue' });
await orders.handle('place', (order, message) => message.emit('orders.placed', order));

const mail = await createBrokerService({ name: 'mail', url });
const inbox = new EventTarget();
await mail.on('orders.*', (order, { name }) => {
  inbox.dispatchEvent(new CustomEvent('mail', { detail: `mail heard ${name} for ${order.item}` }));
});

const proxies = [
  createServiceProxy({ serviceId: 'calc', targets: [url] }),
  createServiceProxy({ serviceId: 'orders', targets: [url], broker: { mode: 'queue' } }),
];
const server = express().use('/calc', proxies[0]).use('/orders', proxies[1]).listen(0, '127.0.0.1');
await once(server, 'listening');

async function post(path, data) {
  const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(data),
  });
  console.log(path, response.status, await response.text());
}

await post('/calc/sum', [1, 2]);
await post('/calc/divide', [1, 0]);
const [[{ detail }]] = await Promise.all([once(inbox, 'mail'), post('/orders/place', { item: 'tea' })]);
console.log(detail);

server.close();
await Promise.all([...proxies, calc, orders, mail].map((part) => part.close()));
