import { EDGE, ORDER } from './edge.mjs';
import { SECURE, SECURE_LOAD } from './secure.mjs';
import { POST } from './load.mjs';

// Metrics are always on. The limit is never reached, but every request is counted against it.
const unlimited = { circuitBreaker: true, failover: true, health: true };
export const POLICIES = { ...unlimited, rateLimit: { enabled: true, max: 1e9 } };
const unprobed = { ...POLICIES, health: false };

const express = (options = POLICIES) => ({ kind: 'breakwater', options });
const standalone = (options = POLICIES) => ({ kind: 'standalone', options });
const hpm = { kind: 'http-proxy-middleware' };

const CLOSE = 'wrk.headers["Connection"] = "close"';
const fastify = { kind: 'fastify' };
const secure = { ...standalone({ ...unlimited, ...SECURE }), ...SECURE_LOAD };

const againstMiddleware = (load, goal, options) => ({
  cases: { 'policies on': { ...express(options), ...load }, 'http-proxy-middleware': { ...hpm, ...load } },
  goals: [['policies on', 'http-proxy-middleware', goal]],
});

/**
 * The cases of a group take turns, round after round. A goal is a case, what it is set against, and the least ratio of
 * their rates; without that it is only for comparison. A case with `workers` is not pinned to a core.
 */
export const GROUPS = {
  Standalone: {
    // "policies on" is in every ratio, so it runs next to its closest rivals.
    cases: {
      resilience: standalone({ ...POLICIES, resilience: true }),
      'policies on': standalone(),
      '@fastify/http-proxy': fastify,
      Caddy: { kind: 'caddy', warmUp: 1 },
      nginx: { kind: 'nginx', warmUp: 1 },
    },
    goals: [
      ['policies on', '@fastify/http-proxy', 2],
      ['policies on', 'Caddy', 1.5],
      ['policies on', 'nginx', 0.45],
      ['resilience', 'policies on', 0.92],
    ],
  },
  '500 connections': {
    // Fewer and longer turns, so that a client that is not accepted in time counts as an error.
    stretch: 3,
    share: 2 / 3,
    cases: {
      'policies on': { ...standalone(), connections: 500 },
      '@fastify/http-proxy': { ...fastify, connections: 500 },
    },
    goals: [['policies on', '@fastify/http-proxy', 2]],
  },
  Express: {
    cases: {
      'policies on': express(),
      'http-proxy-middleware': hpm,
      'http-proxy-3 transport': express({ ...POLICIES, transport: 'http-proxy' }),
    },
    goals: [
      ['policies on', 'http-proxy-middleware', 2.5],
      ['http-proxy-3 transport', 'http-proxy-middleware', 1],
    ],
  },
  Workers: {
    rounds: 9,
    cases: {
      'TLS, JWT and gzip, 1 worker': { ...secure, workers: 1 },
      'TLS, JWT and gzip, 2 workers': { ...secure, workers: 2 },
      'plain, 1 worker': { ...standalone(unlimited), workers: 1 },
      'plain, 2 workers': { ...standalone(unlimited), workers: 2 },
      'shared limit, 2 workers': { ...standalone(), workers: 2 },
      'no keep-alive, 1 worker': { ...standalone(unlimited), lua: CLOSE, workers: 1 },
      'no keep-alive, 2 workers': { ...standalone(unlimited), lua: CLOSE, workers: 2 },
    },
    goals: [
      ['TLS, JWT and gzip, 2 workers', 'TLS, JWT and gzip, 1 worker', 1.5],
      ['plain, 2 workers', 'plain, 1 worker'],
      ['shared limit, 2 workers', 'plain, 2 workers'],
      ['no keep-alive, 2 workers', 'no keep-alive, 1 worker'],
    ],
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
};
