import fc from 'fast-check';
import { expect, it } from 'vitest';
import { networkOf } from '../../../src/policies/rate-limit/ipv6.js';

it('finds the /56 of an address however it is spelt', () => {
  const property = fc.property(fc.ipV6(), fc.boolean(), (address, upper) => {
    // The URL parser gives the groups in hex, with at most one "::".
    const [left, right = []] = new URL(`http://[${address}]`).hostname
      .slice(1, -1)
      .split('::')
      .map((side) => side.split(':').filter(Boolean));
    const [a, b, c, d, , f] = [...left, ...Array(8 - left.length - right.length).fill('0'), ...right];
    fc.pre(f !== 'ffff');
    const expected = `${a}:${b}:${c}:${(parseInt(d, 16) & 0xff00).toString(16)}::/56`;
    expect(networkOf(upper ? address.toUpperCase() : address)).toBe(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});
