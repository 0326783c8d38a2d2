import { writeFileSync } from 'node:fs';
import { errorCode } from '../gateway/plan/findings.js';
import { DEFAULT_FILE } from './config/default-file.js';
import { readArgs, UsageError } from './usage.js';

const STARTER = `# yaml-language-server: $schema=./node_modules/breakwater/dist/config.schema.json
# "breakwater check" finds mistakes in this file, and "breakwater start --watch" runs it.
version: 1

listen:
  host: 127.0.0.1 # 0.0.0.0 lets other machines in.
  port: \${PORT:-8080} # The variable PORT, or 8080 when it is not set.

# The status page and metrics, for this machine only.
admin:
  port: \${ADMIN_PORT:-9090}

# One line of JSON on stdout for each request.
accessLog: true

services:
  app:
    # Where your app runs. Write several as a list, or with commas in the variable.
    targets: \${TARGETS:-http://127.0.0.1:3000}
    # Retries that are safe, a circuit breaker, and less traffic for slow targets.
    resilience: true
    # The longest wait for a reply to start.
    timeout: 30s
    # health: { enabled: true, path: /health, interval: 10s }
    # rateLimit: { enabled: true, max: 100, windowMs: 1m }

routes:
  # A route takes its path and all below it, and strips that prefix: /api/users would arrive as /users.
  # - { path: /api, service: app }
  - { path: /, service: app }
`;

export function init(args: string[]): void {
  const [file = DEFAULT_FILE, extra] = readArgs(args, {}).positionals;
  if (extra !== undefined) throw new UsageError('init takes at most one file name.');
  if (/\.json$/i.test(file)) throw new UsageError('init writes YAML; give a name that ends in .yaml.');
  try {
    writeFileSync(file, STARTER, { flag: 'wx' });
  } catch (cause) {
    const code = errorCode(cause);
    const reason =
      code === 'EEXIST' ? 'exists already, and was left as it is' : `cannot be written (${code})`;
    throw new Error(`${file} ${reason}.`, { cause });
  }
  const command = file === DEFAULT_FILE ? 'breakwater start' : `breakwater start ${file}`;
  console.log(`Wrote ${file}. Set "targets" to your app's address, then run "${command}".`);
}
