// The peers are tuned alike: least connections, one-second time-outs, and retries on errors and 5xx but not of a POST.
// HAProxy keeps sessions by a cookie, as Breakwater does, and nginx by a hash.
import { local, scratchFile, start, startNginx, startScript } from '../support/processes.mjs';

export const GATEWAYS = {
  Breakwater: (port, ports, options) =>
    startScript('faults/breakwater.mjs', { port, targets: ports.map(local), options }),

  nginx: (port, ports) =>
    startNginx(
      'proxy',
      `upstream targets {
         least_conn; ${ports.map((target) => `server 127.0.0.1:${target} max_fails=3 fail_timeout=2s;`).join(' ')} keepalive 64;
       }
       upstream sessions {
         hash $http_x_session; ${ports.map((target) => `server 127.0.0.1:${target} max_fails=3 fail_timeout=2s;`).join(' ')} keepalive 64;
       }
       server { listen 127.0.0.1:${port};
         proxy_http_version 1.1; proxy_set_header Connection "";
         proxy_connect_timeout 1s; proxy_send_timeout 1s; proxy_read_timeout 1s;
         proxy_next_upstream error timeout http_500 http_502 http_503 http_504;
         location / { proxy_pass http://targets; }
         location /cart/ { proxy_pass http://sessions; }
       }`,
    ),

  HAProxy(port, ports) {
    const config = `global
  maxconn 4000
  nbthread 1
listen gateway
  mode http
  bind 127.0.0.1:${port}
  balance leastconn
  cookie target insert indirect
  timeout connect 1s
  timeout server 1s
  timeout client 30s
  retries 3
  option redispatch 1
  retry-on all-retryable-errors
  http-request disable-l7-retry if METH_POST
  option httpchk GET /health
${ports.map((target) => `  server s${target} 127.0.0.1:${target} cookie s${target} check inter 500ms fall 2 rise 2\n`).join('')}`;
    return start('haproxy', ['-q', '-db', '-f', scratchFile('haproxy.cfg', config)], { stdio: 'ignore' });
  },
};
