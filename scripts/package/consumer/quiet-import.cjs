const assert = require('node:assert/strict');
const { createHook } = require('node:async_hooks');
const { sep } = require('node:path');
const { dependencies } = require('breakwater/package.json');

/** Every other dependency must wait for its first use. */
const LOADED_AT_ONCE = ['lru-cache', 'proxy-addr', 'zod'];

// Node's own module makes its default resolver when it is loaded. Any other resolver is still noticed.
require('node:dns');

const listeners = () => process.eventNames().map((event) => [event, process.listenerCount(event)]);
const before = listeners();

// This also sees a timer or socket that is unreferenced.
const started = [];
const hook = createHook({ init: (id, type) => type === 'PROMISE' || started.push(type) }).enable();
require('breakwater');
hook.disable();

// The one resource is the async context kept for background work. It runs nothing by itself.
assert.deepEqual(started, ['Breakwater']);
assert.deepEqual(listeners(), before);

const files = Object.keys(require.cache).map((file) => file.replaceAll(sep, '/'));
const loaded = Object.keys(dependencies).filter((name) =>
  files.some((file) => file.includes(`/node_modules/${name}/`)),
);
assert.deepEqual(
  loaded.filter((name) => !LOADED_AT_ONCE.includes(name)),
  [],
);
