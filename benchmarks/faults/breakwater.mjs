import http from 'node:http';
import { createServiceProxy } from '../../dist/index.js';

const { port, targets, options } = JSON.parse(process.argv[2]);
const proxy = createServiceProxy({
  serviceId: 'bench',
  targets,
  resilience: true,
  loadBalancing: { sticky: true },
  ...options,
});
http.createServer(proxy).listen(port, '127.0.0.1');
process.on('message', () => process.send(proxy.status().counters));
