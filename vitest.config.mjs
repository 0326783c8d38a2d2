import { resolve } from 'node:path';
import { defineConfig } from 'vitest/config';

// BREAKWATER_INSTALLED names a project that has the package installed, to test that copy in place of the build.
const installed = process.env.BREAKWATER_INSTALLED;
const breakwater = installed
  ? resolve(installed, 'node_modules/breakwater/dist/index.js')
  : resolve(import.meta.dirname, 'dist/index.js');

export default defineConfig({
  resolve: { alias: { breakwater } },
  test: {
    include: ['test/**/*.test.ts'],
    testTimeout: 20_000,
    hookTimeout: 20_000,
    // The tests mostly wait on sockets, so twice the cores of a small machine is quicker.
    maxWorkers: 4,
    // Many tests fail a request on purpose, with no `error` listener.
    onConsoleLog: (text) => !text.startsWith('[breakwater] '),
    // Node loads the build itself, as it would for a user.
    server: { deps: { external: [/\/dist\//] } },
  },
});
