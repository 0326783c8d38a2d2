import { createGateway } from '../../dist/index.js';

const { port, service } = JSON.parse(process.argv[2]);
await createGateway({
  listen: { host: '127.0.0.1', port, http2: true },
  services: { bench: service },
  routes: [{ path: '/', service: 'bench' }],
}).listen();
