import fc from 'fast-check';
import { expect, it } from 'vitest';
import { PathGroups } from '../../../src/upstream/targets/path-groups.js';

it.each([
  ['/users/7', '/users/812', true],
  [
    '/orders/f47ac10b-58cc-4372-a567-0e02b2c3d479/items',
    '/orders/ab0e8400-e29b-41d4-a716-446655440000/items',
    true,
  ],
  ['/posts/how-we-ship', '/posts/top-10', true],
  ['/v1/users', '/v2/users', false],
  ['/users/7', '/users/7/export', false],
  ['/line-items', '/price-lists', false],
])('%s and %s are one group: %s', (one, other, same) => {
  const table = new PathGroups();
  expect(table.find('GET', one) === table.find('GET', other)).toBe(same);
  expect(table.find('GET', one)).not.toBe(table.find('POST', one));
});

it('stays bounded under any paths, keeps a busy route, and makes room for a new one', () => {
  const table = new PathGroups();
  const busy = table.find('GET', '/users/1');
  const size = (node) =>
    [...(node.names?.values() ?? []), node.any]
      .filter(Boolean)
      .reduce((sum, child) => sum + 1 + size(child), 0);
  const segments = fc.array(fc.oneof(fc.stringMatching(/^[a-z]{4,6}$/), fc.nat().map(String)), {
    maxLength: 12,
  });
  fc.sample(segments, { seed: 1, numRuns: 10_000 }).forEach((path, index) => {
    table.find('GET', `/${path.join('/')}`);
    expect(table.find('GET', `/users/${index}`)).toBe(busy);
    if (index % 100 === 0) expect(size(table.root)).toBeLessThanOrEqual(1024);
    if (index > 2000) table.find('GET', '/reports');
  });
  expect(table.find('GET', '/reports')).not.toBe(table.find('GET', '/1'));
});
