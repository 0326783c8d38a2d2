import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseDirectives } from '../../../src/policies/cache/directives.js';
import { parseHttpDate } from '../../../src/policies/cache/http-date.js';
import { decodeRecord, encodeRecord } from '../../../src/policies/cache/record-format.js';
import { mapStore, startCache } from './setup.js';

const seed = 9111;

it('finds directives whatever the quoted text around them', () => {
  const quoted = fc.string({ unit: fc.constantFrom('no-store', 'max-age=9', ',', ' ', '"', '\\', '=') });
  const quote = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`;
  fc.assert(
    fc.property(quoted, quoted, (before, after) => {
      const directives = parseDirectives(`a=${quote(before)}, Max-Age=5,b=${quote(after)}`);
      expect([[...directives.keys()], directives.get('max-age')]).toEqual([['a', 'max-age', 'b'], '5']);
    }),
    { seed },
  );
});

it('reads back every date that JavaScript writes', () => {
  fc.assert(
    fc.property(fc.integer({ min: 0, max: 2 ** 33 }), (seconds) => {
      expect(parseHttpDate(new Date(seconds * 1000).toUTCString())).toBe(seconds * 1000);
    }),
    { seed },
  );
});

it('reads a record back, and notices any changed byte', () => {
  fc.assert(
    fc.property(
      fc.array(fc.string()),
      fc.uint8Array(),
      fc.nat(),
      fc.integer({ min: 1, max: 255 }),
      (names, data, at, bits) => {
        const body = Buffer.from(data);
        const bytes = encodeRecord('key', { kind: 'vary', names }, body);
        expect(decodeRecord('key', bytes)).toEqual({ kind: 'vary', names, body });
        bytes[at % bytes.length] ^= bits;
        expect(() => decodeRecord('key', bytes)).toThrow(/corrupt/);
      },
    ),
    { seed },
  );
});

it.each([
  ['memory', () => ({ maxSize: 6 })],
  ['a store', () => ({ store: mapStore() })],
])(
  "in %s, overlapping reads never get another's reply or one from before a finished change",
  async (_, where) => {
    const versions = { '/a': 0, '/b': 0 };
    const settled = { ...versions };
    const answer = (req, res) => {
      if (req.method === 'PUT') return res.end(String(++versions[req.url]));
      const { 'x-kind': kind, cookie = 'none', 'x-delay': delay } = req.headers;
      res.writeHead(200, { vary: 'x-kind' }).write(`${req.url} ${kind} ${cookie} ${versions[req.url]}`);
      setTimeout(() => res.end(), Number(delay));
    };
    const { get, proxy, inFlight } = await startCache(answer, { ...where(), perUser: true });
    const run = async ({ action, path, kind, cookie, delay }) => {
      if (action === 'read') {
        const oldest = settled[path];
        const { text } = await get(path, {
          'x-kind': kind,
          'x-delay': delay,
          ...(cookie !== 'none' && { cookie }),
        });
        expect(text.split(' ').slice(0, 3)).toEqual([path, kind, cookie]);
        return expect(Number(text.split(' ')[3])).toBeGreaterThanOrEqual(oldest);
      }
      const version =
        action === 'write' ? Number((await get(path, {}, { method: 'PUT' })).text) : ++versions[path];
      if (action === 'purge') await proxy.purge(path);
      settled[path] = Math.max(settled[path], version);
    };
    const step = fc.record({
      action: fc.constantFrom('read', 'read', 'read', 'read', 'write', 'purge'),
      path: fc.constantFrom('/a', '/b'),
      kind: fc.constantFrom('x', 'y'),
      cookie: fc.constantFrom('none', 'u', 'v'),
      delay: fc.nat(6),
    });
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.array(step, { maxLength: 6 }), { minLength: 4, maxLength: 6 }),
        async (clients) => {
          await Promise.all(
            clients.map(async (steps) => {
              for (const each of steps) await run(each);
            }),
          );
        },
      ),
      { seed, numRuns: 25, endOnFailure: true },
    );
    await inFlight(0);
    expect(proxy.status().counters.cacheHits).toBeGreaterThan(10);
  },
);
