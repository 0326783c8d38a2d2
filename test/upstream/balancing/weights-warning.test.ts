import { expect, it, onTestFinished, vi } from 'vitest';
import { makeProxy } from '../../support/servers.js';

it.each([
  [[9, 1], {}, 1],
  [[2, 2, 0], {}, 0],
  [[9, 1], { loadBalancing: { strategy: 'round-robin' } }, 0],
  [[9, 1], { resilience: true }, 0],
])('weights %j with %j give %i warning', (weights, options, count) => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const targets = weights.map((weight, index) => ({ url: `http://127.0.0.1:${3001 + index}`, weight }));
  makeProxy({ targets, ...options }).setTargets(targets);
  expect(warn.mock.calls.map(([text]) => text)).toEqual(
    Array(count).fill(expect.stringContaining('"weighted"')),
  );
});
