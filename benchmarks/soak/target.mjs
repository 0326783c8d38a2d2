// A service with a route for each way that a reply can go, a WebSocket echo, gRPC on a second port and HTTP/2 on a third.
import http from 'node:http';
import http2 from 'node:http2';
import { WebSocketServer } from 'ws';

const LARGE = Buffer.alloc(300_000);
const ROUTES = {
  small: (_req, res) => res.writeHead(200, { 'cache-control': 'no-store' }).end('ok'),
  cached: (_req, res) =>
    res.writeHead(200, { 'cache-control': 'max-age=1, stale-while-revalidate=1' }).end('kept'),
  large: (_req, res) => res.writeHead(200, { 'cache-control': 'no-store' }).end(LARGE),
  echo: (req, res) => req.pipe(res),
  slow: (_req, res) => setTimeout(() => res.end(), 150),
  busy: (_req, res) => res.writeHead(503).end(),
  cut: (req, res) => res.write('start', () => req.socket.destroy()),
  silent() {},
  health: (_req, res) => res.end(),
};

const route = (req, res) => ROUTES[/(\w+)(\?|$)/.exec(req.url)[1]](req, res);
const server = http.createServer(route);
new WebSocketServer({ server }).on('connection', (socket) => {
  socket.on('message', (data) => socket.send(data)).on('error', () => {});
});

const GRPC = { ':status': 200, 'content-type': 'application/grpc' };

function echo(stream) {
  stream.respond(GRPC, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 })).pipe(stream);
}

const METHODS = {
  Unary: echo,
  Chat: echo,
  Busy: (stream) => stream.resume().respond({ ...GRPC, 'grpc-status': 14 }, { endStream: true }),
  Reset: (stream) => (echo(stream), stream.once('data', () => stream.destroy(new Error('Reset')))),
  Silent: (stream) => stream.resume(),
};

const { port, grpcPort, http2Port } = JSON.parse(process.argv[2]);
http2
  .createServer()
  .on('stream', (stream, headers) => METHODS[/\w+$/.exec(headers[':path'])[0]](stream.on('error', () => {})))
  .listen(grpcPort, '127.0.0.1');
http2.createServer(route).listen(http2Port, '127.0.0.1');
server.listen(port, '127.0.0.1');
