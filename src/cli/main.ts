#!/usr/bin/env node
// Each command is loaded only when it is asked for, so `--help` answers at once.
import { USAGE, UsageError } from './usage.js';

async function main([command, ...args]: string[]): Promise<void> {
  const wantsHelp = [command, ...args].some((arg) => arg === '--help' || arg === '-h');

  if (command === 'demo') return (await import('./demo/demo.js')).runDemo(args);
  if (wantsHelp || command === 'help') return void process.stdout.write(USAGE);
  switch (command) {
    case '--version':
    case '-v':
      return console.log((require('../../package.json') as { version: string }).version);
    case 'start':
      return (await import('./start.js')).start(args);
    case 'check':
      return (await import('./check.js')).check(args);
    case 'init':
      return (await import('./init.js')).init(args);

    case 'explain':
      return (await import('./explain.js')).explain(args);
    case 'dev':
      return (await import('./dev.js')).dev(args);
    default:
      throw new UsageError(command === undefined ? 'Give a command.' : `Unknown command "${command}".`);
  }
}

main(process.argv.slice(2)).catch((error: unknown) => {
  const message = error instanceof Error ? error.message : String(error);
  const usage = error instanceof UsageError;
  // Exit explicitly, since a plugin may be keeping the process alive.
  process.stderr.write(usage ? `${message}\n\n${USAGE}` : `${message}\n`, () => process.exit(usage ? 2 : 1));
});
