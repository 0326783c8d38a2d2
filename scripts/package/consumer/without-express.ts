import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import {
  createServiceProxy,
  createServiceRegistry,
  metrics,
  type ProxyRequest,
  type ServiceProxyOptions,
} from 'breakwater';

const options: ServiceProxyOptions = {
  serviceId: 'users',
  targets: ['http://127.0.0.1:3001'],
  transform: { request: (req) => void (req.headers['x-method'] = req.method) },
};
const proxy = createServiceProxy(options);
proxy.on('response', (req, { status }) => console.log(req.url, status.toFixed()));
createServer(proxy);
createServer(createServiceRegistry().middleware());
createServer(metrics.handler);

// These would pass if the types had decayed to `any`.
// @ts-expect-error An unknown option.
createServiceProxy({ serviceId: 'users', target: 'http://127.0.0.1:3001' });
// @ts-expect-error An unknown event.
proxy.on('circuit-opened', () => {});
// @ts-expect-error Only Express's request has this.
proxy.on('request', (req) => req.hostname);

// Hooks written for Express need no annotations.
createServiceProxy({
  ...options,
  pathRewrite: (path, req) => `${path}/${req.path.length}`,
  cache: { enabled: true, keyGenerator: (req) => `${req.path} ${req.query.page} ${req.ip}` },
  rateLimit: {
    enabled: true,
    keyGenerator: (req) => req.query.key ?? req.ip,
    skip: (req) => req.path === '/health',
    handler: (req, res) => res.status(429).json({ path: req.path }),
  },
  transform: {
    response(res) {
      res.body.at = 1;
      return res;
    },
  },
}).on('error', (error, req, res) => res?.status(error.status).send(req.path));

// Annotations that know nothing of those members still fit.
type SignedIn = IncomingMessage & { user: string };
const plain: ProxyRequest = {} as IncomingMessage;
createServiceProxy({
  ...options,
  rateLimit: {
    keyGenerator: (req: SignedIn) => req.user,
    handler: (req: typeof plain, res: ServerResponse & { locals: object }) => res.end(req.url),
  },
}).on('request', (req: SignedIn) => req.user + plain.url);
// @ts-expect-error A key is not an object.
createServiceProxy({ ...options, rateLimit: { keyGenerator: (req) => req.query } });
