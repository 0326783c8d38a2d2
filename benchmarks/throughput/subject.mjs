// The gateway or peer under test, as a process of its own. The standalone gateway runs by its own command instead.
import { createSecretKey } from 'node:crypto';
import http from 'node:http';

const {
  kind,
  port,
  targets,
  options,
  root = new URL('../..', import.meta.url).pathname,
} = JSON.parse(process.argv[2]);

async function inExpress(handler) {
  const { default: express } = await import('express');
  const app = express().use('/api', handler);
  return Object.assign(http.createServer(app), { app });
}

const SERVERS = {
  async breakwater() {
    const { createServiceProxy, handleUpgrades } = await import(`${root}/dist/index.js`);
    const server = await inExpress(createServiceProxy({ serviceId: 'bench', targets, ...options }));
    if (options.ws) handleUpgrades(server, server.app);
    return server;
  },
  async 'http-proxy-middleware'() {
    const { createProxyMiddleware } = await import('http-proxy-middleware');
    const proxy = createProxyMiddleware({ target: targets[0], agent: new http.Agent({ keepAlive: true }) });
    return (await inExpress(proxy)).on('upgrade', proxy.upgrade);
  },
  async 'edge middleware'() {
    const { default: express } = await import('express');
    const { default: cors } = await import('cors');
    const { expressjwt } = await import('express-jwt');
    const { default: validator } = await import('express-openapi-validator');
    const { createProxyMiddleware, fixRequestBody } = await import('http-proxy-middleware');
    const { OPENAPI, ORIGIN, SECRET } = await import('./edge.mjs');
    const agent = new http.Agent({ keepAlive: true });
    return inExpress([
      cors({ origin: [ORIGIN], credentials: true }),
      // Given text, jsonwebtoken tries to read it as a public key for every token, which is far slower.
      expressjwt({ secret: createSecretKey(Buffer.from(SECRET)), algorithms: ['HS256'] }),
      express.json(),
      ...validator.middleware({ apiSpec: OPENAPI, validateSecurity: false }),
      createProxyMiddleware({ target: targets[0], agent, on: { proxyReq: fixRequestBody } }),
    ]);
  },
  async fastify() {
    const [{ default: fastify }, { default: proxy }] = [
      await import('fastify'),
      await import('@fastify/http-proxy'),
    ];
    const app = fastify().register(proxy, { upstream: targets[0], prefix: '/api' });
    await app.ready();
    return app.server;
  },
};

(await SERVERS[kind]()).listen({ port, host: '127.0.0.1', backlog: 4096 });
