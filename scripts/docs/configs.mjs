import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const GATEWAY = /^(listen|admin|defaults|services|routes):/m;
/** A Compose file has `services` too. */
const COMPOSE = /^\s+(image|build):/m;
/** A sample may name variables, files and plugins that only its reader will have. */
const ELSEWHERE =
  /variable \w+ is not set|that exists|that can be read|cannot be read: ENOENT|a plugin's export/;
/** One that shows only routes may name any service. */
const UNKNOWN_SERVICE = /a name from "services"/;

/** Gives each YAML block that is a gateway config to the code behind `breakwater check`. */
export function checkConfigs(pages) {
  const { loadConfig } = createRequire(import.meta.url)('../../dist/cli/config/load.js');
  const configs = pages.flatMap(({ path, blocks }) =>
    blocks
      .filter(({ language, code }) => /^ya?ml$/.test(language) && GATEWAY.test(code) && !COMPOSE.test(code))
      .map((block) => ({ path, ...block })),
  );
  const folder = mkdtempSync(join(tmpdir(), 'breakwater-docs-'));
  const file = join(folder, 'gateway.yaml');
  try {
    const problems = configs.flatMap(({ path, line, code }) => {
      writeFileSync(file, code);
      const excused = /^services:/m.test(code) ? [ELSEWHERE] : [ELSEWHERE, UNKNOWN_SERVICE];
      return loadConfig(file, {})
        .errors.filter((error) => !excused.some((pattern) => pattern.test(error)))
        .map((error) => /^:(\d*)[:\d]* (.*)/s.exec(error.slice(file.length)))
        .map(([, offset, message]) => ({ path, line: line + Number(offset), message }));
    });
    return { count: configs.length, problems };
  } finally {
    rmSync(folder, { recursive: true });
  }
}
