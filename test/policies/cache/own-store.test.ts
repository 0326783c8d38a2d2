import { crc32 } from 'node:zlib';
import { expect, it } from 'vitest';
import { eventually } from '../../support/client.js';
import { gate, record } from '../../support/servers.js';
import { mapStore, startCache } from './setup.js';

const never = () => new Promise(() => {});

it.each([
  ['hangs', never],
  ['rejects', () => Promise.reject(new Error('no'))],
  ['throws', () => JSON.parse('')],
])('serves reads and writes past a store that %s', async (_, fault) => {
  const store = { getEntry: fault, setEntry: fault, deleteEntry: fault, deleteEntries: fault };
  const { look, get, proxy } = await startCache({}, { store });
  const errors = record(proxy, 'store-error');
  expect([await look(), (await get('/', {}, { method: 'PUT' })).text, await look()]).toEqual([
    'MISS 1',
    '2',
    'MISS 3',
  ]);
  expect(errors.length).toBeGreaterThanOrEqual(3);
});

it('lets a request wait for a frozen store only once', async () => {
  const calls = [];
  const frozen = (name) => () => calls.push(name) && never();
  const store = { ...mapStore(), getEntry: frozen('get'), deleteEntry: frozen('delete') };
  // A listed POST looks up, and then invalidates.
  const { look } = await startCache({}, { store, methods: ['GET', 'POST'] });
  expect(await look('/', {}, { method: 'POST', body: 'x' })).toBe('MISS 1');
  expect(calls).toEqual(['get', 'get']);
});

it('does not wait for a store that has just kept the rate limit waiting', async () => {
  const calls = [];
  const frozen = (name) => () => calls.push(name) && never();
  const store = { ...mapStore(), hit: frozen('hit'), getEntry: frozen('get') };
  const { look } = await startCache({}, { store }, { rateLimit: { enabled: true, store } });
  expect([await look(), calls]).toEqual(['MISS 1', ['hit']]);
});

it('does not wait for a write', async () => {
  const store = mapStore();
  const { setEntry } = store;
  store.setEntry = (key, value, ttl) => (value.includes('"entry"') ? never() : setEntry(key, value, ttl));
  const { look, proxy } = await startCache({}, { store });
  const errors = record(proxy, 'store-error');
  expect([await look(), errors]).toEqual(['MISS 1', []]);
  await eventually(() => expect(errors).toHaveLength(1));
});

it('keeps an invalidation that comes while a token is being extended', async () => {
  const store = mapStore();
  const { setEntry } = store;
  const [reached, resume, written] = [gate(), gate(), gate()];
  store.setEntry = async (key, value, ttl) => {
    const extending = ttl > 3_000_000 && value.includes('"generation"');
    if (extending) await (reached.open(), resume);
    await setEntry(key, value, ttl);
    if (extending) written.open();
  };
  const { look } = await startCache({ 'cache-control': 'max-age=3600' }, { store });
  await look();
  await reached;
  await look('/', {}, { method: 'PUT' });
  resume.open();
  await written;
  expect(await look()).toBe('MISS 3');
});

it("refuses one key's entry under another key", async () => {
  const store = mapStore();
  const { look, proxy } = await startCache({}, { store, perUser: true });
  const errors = record(proxy, 'store-error');
  for (const cookie of ['a', 'b']) await look('/', { cookie });
  const [first, second] = [...store.data.keys()].filter((key) => store.data.get(key).includes('"entry"'));
  store.data.set(second, store.data.get(first));
  expect([await look('/', { cookie: 'b' }), errors.length]).toEqual(['MISS 3', 1]);
});

it("takes another release's entry for a miss, and no error", async () => {
  const store = mapStore();
  const { look, proxy } = await startCache({}, { store });
  const errors = record(proxy, 'store-error');
  await look();
  for (const [key, bytes] of store.data) {
    bytes[7] = 2;
    bytes.writeUInt32BE(crc32(bytes.subarray(7), crc32(key)), 3);
  }
  expect([await look(), await look(), errors]).toEqual(['MISS 2', 'HIT 2', []]);
});
