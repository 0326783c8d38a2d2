// Checks the pages at the root and all below docs/, or the pages given as arguments, against the built package.
import { existsSync, readdirSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { checkConfigs } from './docs/configs.mjs';
import { checkLinks } from './docs/links.mjs';
import { readPage } from './docs/markdown.mjs';
import { checkSamples } from './docs/samples.mjs';

const root = resolve(import.meta.dirname, '..');
const given = process.argv.slice(2).map((path) => resolve(path));
process.chdir(root);

const allPages = () => [
  ...readdirSync('.'),
  ...readdirSync('docs', { recursive: true }).map((name) => join('docs', name)),
];
const paths = given.length > 0 ? given : allPages().filter((path) => path.endsWith('.md'));
const needed = [...paths, 'types/index.d.ts'].find((path) => !existsSync(path));
if (needed) {
  console.error(`${needed} does not exist${needed.endsWith('.d.ts') ? ': run "npm run build" first' : ''}`);
  process.exit(1);
}

const pages = paths.map((path) => readPage(resolve(path)));
const samples = checkSamples(pages);
const configs = checkConfigs(pages);
const problems = [
  ...pages
    .filter(({ unclosed }) => unclosed)
    .map(({ path, unclosed }) => ({ path, line: unclosed, message: 'this block is never closed' })),
  ...samples.problems,
  ...configs.problems,
  ...checkLinks(pages),
];

for (const { path, line, message } of problems) console.error(`${relative(root, path)}:${line}: ${message}`);
console.log(
  `Docs: ${pages.length} pages, ${samples.count} samples, ${configs.count} configs, ${problems.length} problems`,
);
process.exitCode = problems.length > 0 ? 1 : 0;
