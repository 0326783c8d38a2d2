// A route with a JWT, CORS and a validated body, and the request that exercises all three.
import { createHmac } from 'node:crypto';

export const SECRET = 'a secret that only this benchmark uses';
export const ORIGIN = 'https://app.example';

const object = (properties) => ({
  type: 'object',
  required: Object.keys(properties),
  additionalProperties: false,
  properties,
});

const line = object({
  sku: { type: 'string', pattern: '^[A-Z]+-\\d+$' },
  title: { type: 'string', maxLength: 80 },
  quantity: { type: 'integer', minimum: 1 },
  price: { type: 'number', minimum: 0 },
});

const schema = object({
  email: { type: 'string', format: 'email' },
  currency: { type: 'string', enum: ['EUR', 'USD'] },
  lines: { type: 'array', maxItems: 100, items: line },
  note: { type: 'string', maxLength: 1000 },
});

export const OPENAPI = {
  openapi: '3.0.3',
  info: { title: 'Orders', version: '1' },
  servers: [{ url: '/api' }],
  paths: {
    '/1k': {
      post: {
        requestBody: { required: true, content: { 'application/json': { schema } } },
        responses: { 200: { description: 'Taken' } },
      },
    },
  },
};

export const EDGE = {
  auth: { jwt: { secret: SECRET } },
  cors: { origins: [ORIGIN], credentials: true },
  validate: { openapi: OPENAPI },
};

const order = {
  email: 'ada@example.com',
  currency: 'EUR',
  lines: Array.from({ length: 10 }, (_, index) => ({
    sku: `MUG-${index}`,
    title: 'An enamel mug, white with a blue rim',
    quantity: index + 1,
    price: 12.5,
  })),
  note: '',
};
order.note = 'x'.repeat(1024 - JSON.stringify(order).length);

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const claims = { sub: 'ada', exp: Math.floor(Date.now() / 1000) + 86_400 };
const signed = `${encode({ alg: 'HS256', typ: 'JWT' })}.${encode(claims)}`;
export const token = `${signed}.${createHmac('sha256', SECRET).update(signed).digest('base64url')}`;

/** Every request has the same token, as those of one session do. */
export const ORDER = `wrk.method = "POST"; wrk.body = [==[${JSON.stringify(order)}]==]
wrk.headers["Content-Type"] = "application/json"
wrk.headers["Origin"] = "${ORIGIN}"
wrk.headers["Authorization"] = "Bearer ${token}"`;
