import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { blocksOf, follow } from './follow.js';

const ROOT = resolve(import.meta.dirname, '../..');
const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' }).filter((name) =>
    name.endsWith(ending),
  );
const found = (text, pattern) =>
  [...new Set([...text.matchAll(pattern)].map((match) => match.slice(1).join(' ')))].sort();

describeWith('curl', 'a reader who pastes each block', () => {
  it("gets the README's output, from code and from YAML", { timeout: 60_000 }, async () => {
    const end = read('README.md').split('\n').indexOf('## In a clone');
    expect(await follow(blocksOf('README.md').filter(({ line }) => line < end))).toBe(2);
  });

  it("gets the tutorial's output at every step", { timeout: 60_000 }, async () => {
    expect(await follow(blocksOf('docs/tutorial.md'))).toBe(5);
  });
});

it('troubleshooting has every error code with its status, and no other', () => {
  const codes = found(read('src/core/http/errors.ts'), /^ {2}(\w+): \[\s*(\d{3}),/gm);
  expect(codes).toContain('timeout 504');
  expect(found(read('docs/troubleshooting.md'), /^\| `(\w+)` +\| (\d{3}) /gm)).toEqual(codes);
});

it('troubleshooting has every warning code, and no other', () => {
  const source = filesIn('src', '.ts').map((name) => read(join('src', name)));
  const codes = found(source.join('\n'), /(?<!_VARIABLE = )'(BREAKWATER_\w+)'/g);
  expect(codes).toContain('BREAKWATER_POLICY_OFF');
  expect(found(read('docs/troubleshooting.md'), /^\| `(BREAKWATER_\w+)`/gm)).toEqual(codes);
});

it('the index lists every page', () => {
  const index = read('docs/README.md');
  expect(filesIn('docs', '.md').filter((name) => !index.includes(`](${name})`))).toEqual(['README.md']);
});
