// Makes requests through a proxy that logs to standard output, reports on standard error, and ends.
// Arguments: the number of requests, then "exit" to call process.exit or "wait" to stay until standard input closes.
import { once } from 'node:events';
import http from 'node:http';
import { createServiceProxy } from 'breakwater';

const [count, ending] = process.argv.slice(2);
const serve = async (app) => {
  const server = http.createServer(app).unref();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
};
const targets = [await serve((_req, res) => res.end())];
// A long name makes long lines, so that few requests fill a pipe.
const proxy = createServiceProxy({ serviceId: 'é'.repeat(25_000), targets, accessLog: true });
const url = await serve(proxy);

let answered = 0;
proxy.on('response', () => {
  if (++answered < Number(count)) return;
  console.error('answered');
  if (ending === 'exit') process.exit(0);
});
for (let index = 0; index < Number(count); index++) {
  const [res] = await once(http.get(`${url}/${index}`, { agent: false }), 'response');
  await once(res.resume(), 'end');
}
if (ending === 'wait') process.stdin.resume();
