import { resolve } from 'node:path';
import { defineConfig } from 'vitest/config';

// BREAKWATER_INSTALLED names a project that has the package installed, to test that copy in place of the build.
const installed = process.env.BREAKWATER_INSTALLED;
const breakwater = installed
  ? resolve(installed, 'node_modules/breakwater/dist/index.js')
  : resolve(import.meta.dirname, 'dist/index.js');

// Forwarding, failover and isolation, which must not depend on the HTTP client.
const ON_BOTH_TRANSPORTS = [
  'test/proxy/{async-context,isolation}.test.ts',
  'test/core/http/{headers,paths,replies,spelling,streaming}.test.ts',
  'test/proxy/entrances/upgrade/*.test.ts',
  'test/upstream/forwarding/*.test.ts',
  'test/upstream/resilience/failover.test.ts',
  'test/upstream/transport/{connection-auth,connection-options,connections,early-answers,reach,request-writer,reuse,tls}.test.ts',
];

export default defineConfig({
  resolve: { alias: { breakwater } },
  test: {
    projects: [
      { extends: true, test: { name: 'default', include: ['test/**/*.test.ts'] } },
      {
        extends: true,
        test: {
          name: 'http-proxy',
          include: ON_BOTH_TRANSPORTS,
          env: { BREAKWATER_TRANSPORT: 'http-proxy' },
        },
      },
    ],
    // They only end a hang, so they leave room for a slow machine.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // The tests mostly wait on sockets, so twice the cores of a small machine is quicker.
    maxWorkers: 4,
    // Many tests fail a request on purpose, with no `error` listener.
    onConsoleLog: (text) => !text.startsWith('[breakwater] '),
    // Node loads the build itself, as it would for a user.
    server: { deps: { external: [/\/dist\//] } },
  },
});
