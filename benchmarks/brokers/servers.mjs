// Throw-away brokers on loopback, with persistence on.
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, freePorts, listening, scratch, scratchFile, start } from '../support/processes.mjs';

/** The script on the PATH would switch to the `rabbitmq` user. */
const RABBITMQ = '/usr/lib/rabbitmq/bin/rabbitmq-server';

function folderFor(program) {
  if (!process.env.PATH.split(':').some((folder) => existsSync(join(folder, program)))) {
    console.error(`This benchmark needs ${program}. On Debian: apt install ${program}`);
    process.exit(1);
  }
  mkdirSync(join(scratch, program));
  return join(scratch, program);
}

/** `crash` kills the server, and starts it again on the same data. */
async function server(scheme, port, launch) {
  let child = launch();
  await listening(port);
  async function crash() {
    await child.stop();
    child = launch();
    await listening(port);
  }
  return { url: `${scheme}://127.0.0.1:${port}`, crash };
}

const quietly = (command, args) => start(command, args.map(String), { stdio: 'ignore' });

async function nats() {
  const [folder, port] = [folderFor('nats-server'), await freePort()];
  return server('nats', port, () =>
    quietly('nats-server', ['-a', '127.0.0.1', '-p', port, '-js', '-sd', folder]),
  );
}

async function redis() {
  const [folder, port] = [folderFor('redis-server'), await freePort()];
  const args = ['--bind', '127.0.0.1', '--port', port, '--dir', folder, '--save', '', '--appendonly', 'yes'];
  return server('redis', port, () => quietly('redis-server', args));
}

async function rabbitmq() {
  const folder = folderFor('rabbitmq-server');
  const [port, epmd, distribution] = await freePorts(3);
  const env = Object.entries({
    HOME: folder,
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: epmd,
    ERL_AFLAGS: '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
    // With this set, the script becomes the server, so that killing it leaves no process behind.
    RABBITMQ_ALLOW_INPUT: 'true',
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: '-noinput +sbwt none +sbwtdcpu none +sbwtdio none',
    RABBITMQ_SCHEDULER_BIND_TYPE: 'u',
    RABBITMQ_NODENAME: 'bench@localhost',
    RABBITMQ_NODE_IP_ADDRESS: '127.0.0.1',
    RABBITMQ_NODE_PORT: port,
    RABBITMQ_DIST_PORT: distribution,
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: join(folder, 'log'),
    RABBITMQ_CONFIG_FILE: scratchFile('rabbitmq.conf', ''),
    RABBITMQ_ENABLED_PLUGINS_FILE: scratchFile('rabbitmq-plugins', '[].'),
    RABBITMQ_CONF_ENV_FILE: join(folder, 'none'),
  }).map((pair) => pair.join('='));
  quietly('epmd', ['-address', '127.0.0.1', '-port', epmd]);
  await listening(epmd);
  return server('amqp', port, () => quietly('env', [...env, RABBITMQ]));
}

export const SERVERS = { nats, rabbitmq, redis };
