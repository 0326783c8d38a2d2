import { configFile } from './config/default-file.js';
import { withScheme } from './config/spellings.js';
import { loadConfig } from './config/load.js';
import { planGateway } from '../gateway/plan/plan.js';
import { asError } from '../core/http/errors.js';
import { withoutCredentials } from '../core/options/show-value.js';
import { parseHttpTarget } from '../upstream/targets/address.js';
import { planOf, summary } from './check.js';
import { run } from './run.js';
import { readArgs, readPort, UsageError } from './usage.js';
import { FileWatch } from './watch.js';
import { gatewayFor, readWorkers, type Workers } from './workers.js';

export async function start(args: string[]): Promise<void> {
  const { values, positionals } = readArgs(args, {
    workers: { type: 'string' },
    watch: { type: 'boolean' },
    to: { type: 'string', multiple: true },
    port: { type: 'string' },
    host: { type: 'string' },
    'admin-port': { type: 'string' },
  });
  const { watch = false, workers: workersFlag, ...flags } = values;
  const workers = readWorkers(workersFlag);
  const [given, extra] = positionals;
  if (extra !== undefined) throw new UsageError('start takes one config file, or --to URL.');
  if (given !== undefined || !flags.to) {
    const file = configFile(given);
    const [flag] = Object.keys(flags);
    if (flag) throw new UsageError(`--${flag} cannot go with a config file; set it in the file.`);
    return startFromFile(file, watch, workers);
  }
  if (watch) throw new UsageError('--watch needs a config file.');
  const targets = flags.to.map(withScheme);
  const bad = targets.find((url) => !parseHttpTarget(url));
  if (bad !== undefined)
    throw new UsageError(`--to takes a URL such as http://127.0.0.1:3001, not "${withoutCredentials(bad)}".`);
  const adminPort = readPort('--admin-port', flags['admin-port']);
  const config = {
    workers,
    listen: { host: flags.host, port: readPort('--port', flags.port) },
    admin: adminPort === undefined ? undefined : { port: adminPort },
    services: { default: { targets, resilience: true } },
    routes: [{ service: 'default' }],
  };
  await run(await gatewayFor(planGateway(config, process.cwd())));
}

async function startFromFile(file: string, watching: boolean, workers?: Workers): Promise<void> {
  const watch = watching ? new FileWatch() : undefined;
  const read = () => {
    watch?.note(file);
    const loaded = loadConfig(file);
    watch?.follow(loaded.files);
    const plan = planOf(loaded);
    return { ...plan, workers: workers ?? plan.workers };
  };
  const gateway = await gatewayFor(read());
  const reloadFile = async (): Promise<string> => {
    try {
      const plan = read();
      await gateway.reload(plan);
      const message = `Reloaded ${file}: ${summary(plan)}.`;
      console.error(message);
      return message;
    } catch (cause) {
      const message = `${asError(cause).message}\nNot reloaded: the previous config is still serving.`;
      console.error(message);
      throw new Error(message, { cause });
    }
  };
  gateway.reloadFile = reloadFile;
  // A failure has been printed.
  const reload = () => gateway.phase !== 'draining' && reloadFile().catch(() => {});
  // A signal during start-up waits for it, as there is no config in force yet.
  let onHangUp = (): unknown => (pending = true);
  let pending = false;
  process.on('SIGHUP', () => void onHangUp());
  await run(gateway);
  onHangUp = reload;
  if (pending) void reload();
  watch?.start(() => void reload());
}
