import { randomBytes } from 'node:crypto';
import { Lifecycle } from '../gateway/lifecycle.js';
import { planGateway } from '../gateway/plan/plan.js';
import { writeDevFile } from '../registry/registration/dev-file.js';
import { run } from './run.js';
import { readArgs, readPort, UsageError } from './usage.js';

export async function dev(args: string[]): Promise<void> {
  const { values, positionals } = readArgs(args, {
    port: { type: 'string' },
    'admin-port': { type: 'string' },
  });
  if (positionals.length > 0) throw new UsageError('dev takes no config file.');
  const secret = randomBytes(32).toString('base64url');
  const config = {
    listen: { port: readPort('--port', values.port) },
    admin: { port: readPort('--admin-port', values['admin-port']) ?? 0 },
    // An open page's event stream or WebSocket should not make Ctrl-C wait.
    shutdown: { timeout: '2s' },
    // No circuit breaker: a service that has just been fixed should be tried at once.
    defaults: { failover: true },
    registration: { secret, allow: 'loopback' },
    routes: [{ byName: 'announced' }],
  };
  const plan = planGateway(config, process.cwd());
  const gateway = new Lifecycle(plan);
  // Closing the terminal would otherwise leave the file behind.
  process.on('SIGHUP', () => process.exit(129));
  await run(gateway, ({ url }) => {
    process.on('exit', writeDevFile({ url: url + plan.registration!.path, secret }));
    gateway.registry.on('targets-changed', (id, targets) =>
      console.error(`${url}/${id}/ -> ${targets.join(', ') || 'no instance'}`),
    );
  });
  console.error('Services that call announce({ name, port }) appear here.');
}
