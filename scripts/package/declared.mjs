import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { importedBy } from '../imported.mjs';

/** What is loaded on first use escapes the other checks, so every import is held against the manifest. */
export function checkDeclared(installed) {
  const { dependencies, peerDependencies } = JSON.parse(
    readFileSync(join(installed, 'package.json'), 'utf8'),
  );
  const used = new Set();
  for (const folder of ['dist', 'types']) {
    for (const name of readdirSync(join(installed, folder), { recursive: true })) {
      if (!/\.(js|d\.ts)$/.test(name)) continue;
      const text = readFileSync(join(installed, folder, name), 'utf8');
      for (const specifier of importedBy(text)) {
        if (!specifier.startsWith('.') && !isBuiltin(specifier))
          used.add(/^(@[^/]+\/)?[^/]+/.exec(specifier)[0]);
      }
    }
  }
  // A broker's client is a peer that loads on first use. Express is a peer too, but is never imported.
  const isPeer = (name) => name in peerDependencies && name !== 'express';
  const undeclared = [...used].filter((name) => !(name in dependencies) && !isPeer(name));
  const unused = Object.keys(dependencies).filter((name) => !used.has(name));
  assert.deepEqual({ undeclared, unused }, { undeclared: [], unused: [] });
}
