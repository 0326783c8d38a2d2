// Checks that imports in src/ run one way, and that no files import each other in a circle, even for types.
import { readdirSync, readFileSync } from 'node:fs';
import { posix, resolve } from 'node:path';
import { importedBy } from './imported.mjs';

/** From the top down. The one rule: a folder imports only from itself and those below it. */
const LAYERS = [
  'cli',
  'index.ts',
  'gateway',
  'registry',
  'proxy',
  'policies',
  'telemetry',
  'upstream',
  'brokers',
  'stores',
  'core',
];

const source = resolve(process.argv[2] ?? resolve(import.meta.dirname, '../src'));
const files = readdirSync(source, { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => name.replaceAll('\\', '/'));

const layerOf = (file) => LAYERS.indexOf(file.split('/')[0]);

function importsIn(file, text) {
  return importedBy(text)
    .filter((name) => name.startsWith('.'))
    .map((name) => posix.join(posix.dirname(file), name).replace(/(\.js)?$/, '.ts'))
    .filter((name) => files.includes(name));
}

const problems = [];
const imports = new Map();
for (const file of files) {
  const text = readFileSync(resolve(source, file), 'utf8');
  const layer = layerOf(file);
  if (layer < 0) problems.push(`${file} is in no layer`);
  imports.set(file, new Set(importsIn(file, text)));
  for (const other of imports.get(file))
    if (layerOf(other) < layer) problems.push(`${file} imports ${other}, from a layer above it`);
}

const visited = new Set();
function visit(file, trail) {
  if (trail.includes(file))
    problems.push(`cycle: ${[...trail.slice(trail.indexOf(file)), file].join(' > ')}`);
  if (visited.has(file)) return;
  visited.add(file);
  for (const other of imports.get(file)) visit(other, [...trail, file]);
}
for (const file of files) visit(file, []);

for (const problem of problems) console.error(problem);
console.log(`Imports: ${files.length} files, ${problems.length} problems`);
process.exitCode = problems.length > 0 ? 1 : 0;
