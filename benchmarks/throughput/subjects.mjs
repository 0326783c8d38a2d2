// Starts the targets when it is imported, and then any gateway in front of them.
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import {
  freePort,
  freePorts,
  fromRoot,
  listening,
  local,
  need,
  scratch,
  scratchFile,
  start,
  startCaddy,
  startNginx,
  startScript,
} from '../support/processes.mjs';
import { certificate, DOCUMENT } from './secure.mjs';
import { GATEWAY_CORE, LOAD_CORE } from './load.mjs';

need('nginx', 'wrk', 'taskset');

const ports = await freePorts(3);
const echoPort = await freePort();
scratchFile('1m', Buffer.alloc(1 << 20, 'x'));
startNginx(
  'targets',
  `server { ${ports.map((port) => `listen 127.0.0.1:${port} backlog=4096;`).join(' ')} default_type text/plain;
     location = /1k { return 200 "${'x'.repeat(1024)}"; }
     location = /health { return 200; }
     location = /json { default_type application/json; return 200 '${DOCUMENT}'; }
     location = /1m { root ${scratch}; sendfile on; } }`,
  LOAD_CORE,
);
startScript('throughput/websocket.mjs', { port: echoPort }, { core: LOAD_CORE });
await Promise.all([...ports, echoPort].map(listening));

/** `root` is the folder of the build to run. */
export function startSubject({ kind, options, websocket, workers, secure, root = fromRoot('') }, port) {
  const targets = (websocket ? [echoPort] : ports).map(local);
  const core = workers ? undefined : GATEWAY_CORE;
  if (kind === 'caddy') {
    need('caddy');
    const proxy = {
      handler: 'reverse_proxy',
      upstreams: targets.map((url) => ({ dial: new URL(url).host })),
      transport: { protocol: 'http', compression: false, keep_alive: { max_idle_conns_per_host: 512 } },
    };
    return startCaddy(port, [{ handler: 'rewrite', strip_path_prefix: '/api' }, proxy], core);
  }
  if (kind === 'nginx') {
    const servers = targets.map((url) => `server ${new URL(url).host};`).join(' ');
    const site = `location /api/ { proxy_pass http://targets/; proxy_http_version 1.1; proxy_set_header Connection ""; }`;
    return startNginx(
      'proxy',
      `upstream targets { ${servers} keepalive 512; } server { listen 127.0.0.1:${port}; ${site} }`,
      core,
    );
  }
  if (kind !== 'standalone')
    return startScript('throughput/subject.mjs', { kind, port, targets, options, root }, { core });
  const config = {
    ...(workers > 1 && { workers }),
    listen: { host: '127.0.0.1', port, ...(secure && { tls: certificate() }) },
    services: { api: { targets, ...options } },
    routes: [{ path: '/api', service: 'api' }],
  };
  const child = start(
    process.execPath,
    [join(root, 'dist/cli/main.js'), 'start', scratchFile(`gateway-${port}.json`, JSON.stringify(config))],
    { core, stdio: ['ignore', 'ignore', 'pipe'] },
  );
  // The port opens with the first worker, and this line comes after the last.
  child.started = false;
  createInterface(child.stderr).on('line', (line) => {
    if (line.startsWith('Breakwater is listening')) child.started = true;
    else console.error(line);
  });
  return child;
}
