// Starts the targets when it is imported, and then any gateway in front of them.
import { join } from 'node:path';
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
  startNginx,
  startScript,
} from '../support/processes.mjs';
import { GATEWAY_CORE, LOAD_CORE } from './load.mjs';

need('nginx', 'wrk', 'taskset');

const ports = await freePorts(10);
const echoPort = await freePort();
scratchFile('1m', Buffer.alloc(1 << 20, 'x'));
startNginx(
  'targets',
  `server { ${ports.map((port) => `listen 127.0.0.1:${port} backlog=4096;`).join(' ')} default_type text/plain;
     location = /1k { return 200 "${'x'.repeat(1024)}"; }
     location = /health { return 200; }
     location = /closing { keepalive_timeout 0; return 200; }
     location = /1m { root ${scratch}; sendfile on; } }`,
  LOAD_CORE,
);
startScript('throughput/websocket.mjs', { port: echoPort }, { core: LOAD_CORE });
await Promise.all([...ports, echoPort].map(listening));

/** `root` is the folder of the build to run. */
export function startSubject(
  { kind, options, services, targets: count = 3, websocket, root = fromRoot('') },
  port,
) {
  const targets = (websocket ? [echoPort] : ports.slice(0, count)).map(local);
  const core = GATEWAY_CORE;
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
  const names = services ? Array.from({ length: services }, (_, index) => `api${index + 1}`) : ['api'];
  const config = {
    listen: { host: '127.0.0.1', port },
    services: Object.fromEntries(names.map((name) => [name, { targets, ...options }])),
    routes: names.map((name) => ({ path: `/${name}`, service: name })),
  };
  return start(
    process.execPath,
    [join(root, 'dist/cli/main.js'), 'start', scratchFile('gateway.json', JSON.stringify(config))],
    { core, stdio: 'ignore' },
  );
}
