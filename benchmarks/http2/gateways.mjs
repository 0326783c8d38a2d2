// Each gateway takes HTTP/2 without TLS, keeps its connections to the targets, and logs no requests.
import { freePort, listening, local, startCaddy, startNginx, startScript } from '../support/processes.mjs';
import { METHOD } from './call.mjs';

export const [LOAD_CORE, GATEWAY_CORE] = [0, 1];

const GATEWAYS = {
  Breakwater(port, ports, { grpc, resilient }) {
    const service = {
      targets: ports.map(local),
      ...(grpc && { http2: 'always' }),
      ...(resilient && { resilience: true, failover: { grpcMethods: [METHOD] } }),
    };
    return startScript('http2/breakwater.mjs', { port, service }, { core: GATEWAY_CORE });
  },

  nginx(port, ports, { grpc, resilient }) {
    const servers = ports
      .map((target) => `server 127.0.0.1:${target} max_fails=3 fail_timeout=2s;`)
      .join(' ');
    const retries = `grpc_connect_timeout 1s; grpc_send_timeout 1s; grpc_read_timeout 1s;
      grpc_next_upstream error timeout http_502 http_503 http_504 non_idempotent;`;
    const pass = grpc
      ? 'grpc_pass grpc://targets;'
      : 'proxy_http_version 1.1; proxy_set_header Connection ""; proxy_pass http://targets;';
    return startNginx(
      `proxy-${port}`,
      `upstream targets { ${resilient ? 'least_conn;' : ''} ${servers} keepalive 128; keepalive_requests 100000000; }
       server { listen 127.0.0.1:${port} http2; ${resilient ? retries : ''} location / { ${pass} } }`,
      GATEWAY_CORE,
    );
  },

  Caddy(port, ports, { grpc }) {
    const proxy = {
      handler: 'reverse_proxy',
      upstreams: ports.map((target) => ({ dial: `127.0.0.1:${target}` })),
      transport: {
        protocol: 'http',
        versions: grpc ? ['h2c', '2'] : ['1.1'],
        compression: false,
        keep_alive: { max_idle_conns_per_host: 128 },
      },
    };
    return startCaddy(port, [proxy], GATEWAY_CORE, ['h1', 'h2', 'h2c']);
  },
};

export async function startGateway(name, ports, options) {
  const port = await freePort();
  const child = GATEWAYS[name](port, ports, options);
  await listening(port);
  return { name, port, pid: child.pid, stop: child.stop };
}
