import { EDGE, ORDER } from './edge.mjs';
import { acrossServices, POST } from './load.mjs';

// Metrics are always on. The limit is never reached, but every request is counted against it.
const unlimited = { circuitBreaker: true, failover: true, health: true };
export const POLICIES = { ...unlimited, rateLimit: { enabled: true, max: 1e9 } };
const unprobed = { ...POLICIES, health: false };

/** Seconds until every target has had its first probe. */
const PROBE_INTERVAL = 12;

const express = (options = POLICIES) => ({ kind: 'breakwater', options });
const standalone = (options = POLICIES) => ({ kind: 'standalone', options });
const many = (services, options) => ({ ...standalone(options), services, targets: 10, path: '/api1/1k' });
const hpm = { kind: 'http-proxy-middleware' };

const COMMON_GOALS = [
  ['policies on', 'bare undici forwarder', 0.87],
  ['policies on', 'without the limiter', 0.95],
  ['resilience', 'policies on', 0.9],
];

const againstMiddleware = (load, goal, options) => ({
  cases: { 'policies on': { ...express(options), ...load }, 'http-proxy-middleware': { ...hpm, ...load } },
  goals: [['policies on', 'http-proxy-middleware', goal]],
});

/**
 * The cases of a group take turns, round after round. A goal is a case, what it is set against, and the least ratio of
 * their rates; without that it is only for comparison. Cases that would work during each other's turns run `apart`: each is started anew for a few rounds.
 */
export const GROUPS = {
  Express: {
    cases: {
      'policies on': express(),
      'without the limiter': express(unlimited),
      resilience: express({ ...POLICIES, resilience: true }),
      'bare undici forwarder': { kind: 'bare in Express' },
      'http-proxy-middleware': hpm,
    },
    goals: [['policies on', 'http-proxy-middleware', 1.3, 'p99'], ...COMMON_GOALS],
  },
  Standalone: {
    cases: {
      'policies on': standalone(),
      'without the limiter': standalone(unlimited),
      resilience: standalone({ ...POLICIES, resilience: true }),
      'bare undici forwarder': { kind: 'bare' },
      '@fastify/http-proxy': { kind: 'fastify' },
      nginx: { kind: 'nginx' },
    },
    goals: [['policies on', '@fastify/http-proxy', 1.15], ...COMMON_GOALS],
  },
  '1 KB POST': againstMiddleware({ lua: POST }, 1.2),
  Edge: {
    cases: {
      'JWT, CORS and validation': { ...express({ ...POLICIES, ...EDGE }), lua: ORDER },
      'plain POST': { ...express(), lua: ORDER },
      'Express middleware': { kind: 'edge middleware', lua: ORDER },
      'standalone, JWT, CORS and validation': { ...standalone({ ...POLICIES, ...EDGE }), lua: ORDER },
      'standalone, plain POST': { ...standalone(), lua: ORDER },
    },
    goals: [
      ['JWT, CORS and validation', 'plain POST', 0.7],
      ['JWT, CORS and validation', 'Express middleware', 3],
      ['standalone, JWT, CORS and validation', 'standalone, plain POST', 0.7],
      ['standalone, JWT, CORS and validation', 'Express middleware', 3],
    ],
  },
  '1 MB download': againstMiddleware({ path: '/api/1m' }, 1),
  'WebSocket echo': againstMiddleware({ websocket: true }, 0.95, { ...unprobed, ws: true }),
  'http-proxy-3': againstMiddleware({}, 1, { ...POLICIES, transport: 'http-proxy' }),
  'Cache hits': {
    cases: { 'cache on': express({ cache: true }), 'bare Express handler': { kind: 'handler' } },
    goals: [['cache on', 'bare Express handler', 0.8]],
  },
  Connections: {
    // Long turns, so that a client that is not accepted in time counts as an error.
    stretch: 3,
    rounds: 9,
    cases: {
      'standalone, 50': standalone(),
      'standalone, 500': { ...standalone(), connections: 500 },
      'Express, 50': express(),
      'Express, 500': { ...express(), connections: 500 },
      'no proxy, 50': { kind: 'plain' },
      'no proxy, 500': { kind: 'plain', connections: 500 },
    },
    goals: [
      ...['standalone', 'Express'].map((host) => [`${host}, 500`, `${host}, 50`, 0.85]),
      ['no proxy, 500', 'no proxy, 50'],
    ],
  },
  Services: {
    cases: {
      one: many(1, unprobed),
      '1,000, one called': many(1000, unprobed),
      '1,000, all called': { ...many(1000, unprobed), lua: acrossServices(1000) },
    },
    goals: ['1,000, one called', '1,000, all called'].map((name) => [name, 'one', 0.9]),
  },
  'Probed services': {
    apart: true,
    rounds: 20,
    cases: {
      one: many(1, POLICIES),
      '1,000': { ...many(1000, POLICIES), warmUp: PROBE_INTERVAL },
      '1,000, whose targets close': many(1000, { ...POLICIES, health: { enabled: true, path: '/closing' } }),
    },
    goals: ['1,000', '1,000, whose targets close'].map((name) => [name, 'one', 0.9]),
  },
};
