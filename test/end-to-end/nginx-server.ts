import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startProcess, tempFolder } from '../support/binaries.js';
import { eventually, send } from '../support/client.js';
import { freePort } from '../support/servers.js';

/** Starts nginx with these directives in its `http` and `server` blocks, and gives its origin. */
export async function startNginx({ http = '', server, folder = tempFolder() }) {
  const port = await freePort();
  const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (use) => `${use}_temp_path ${use};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
     http {
       ${scratch.join(' ')}
       access_log off; ${http}
       server { listen 127.0.0.1:${port}; ${server} }
     }`,
  );
  startProcess('nginx', ['-p', folder, '-c', 'nginx.conf']);
  const origin = `http://127.0.0.1:${port}`;
  await eventually(() => send(origin));
  return origin;
}
